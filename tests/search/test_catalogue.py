"""Event names from GWOSC's current list."""

import pytest
from gwosc_mock import serve
from helpers import MERGERS

from aresgw.candidates import catalogue
from aresgw.commands.run import main

LISTED = {"=HYPERLINK(1)": MERGERS[0], "GW150914_095045": 1126259462.4, "GW210317": MERGERS[1]}


@pytest.fixture(autouse=True)
def forget_names():
    for when in ("before", "after"):
        catalogue.events.cache_clear()
        catalogue._by_time.cache_clear()
        if when == "before":
            yield


def test_a_download_brings_new_names_which_then_work_offline(call, pair, monkeypatch):
    with serve(pair, monkeypatch, catalogue=LISTED):
        assert "GW210317" not in call(main, *pair)[1]  # Local files never ask.
        assert "GW210317" in call(main, "--event", "GW210317")[1]
    output = call(main, *pair)[1]
    assert "GW210317" in output and "HYPERLINK" not in output
    assert catalogue.name_at(1126259462.4) == "GW150914"


def test_asking_for_the_list_says_what_happened(call, monkeypatch):
    bundled = len(catalogue.events())
    status, _, errors = call(main, "--update-catalogue")
    assert status == 2 and "cannot be reached" in errors
    with serve([], monkeypatch, catalogue=LISTED):
        assert f"names {bundled + 1} events" in call(main, "--update-catalogue")[1]


@pytest.mark.parametrize("text", ["", "[1]", '{"GW210317": null}'])
def test_a_damaged_cache_leaves_the_bundled_names(text):
    catalogue.cached_file().write_text(text)
    assert catalogue.name_at(1126259462.4) == "GW150914"
