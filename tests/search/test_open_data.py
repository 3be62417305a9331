import os
from pathlib import Path

from gwosc_mock import serve

from aresgw.commands.run import main


def test_an_event_is_fetched_once_and_then_works_offline(call, pair, monkeypatch):
    with serve(pair, monkeypatch):
        status, output, _ = call(main, "--event", "GW210317")
    assert status == 0 and "3 detections" in output
    assert "3 detections" in call(main, "--event", "gw210317")[1]


def test_a_utc_range(call, pair, monkeypatch):
    with serve(pair, monkeypatch):
        status, output, _ = call(main, "--start", "2021-03-17T07:06:22", "--end", "1300000030")
    assert status == 0 and "1 detection " in output and "Analysed 27.0 s" in output


def test_an_unknown_event_and_a_missing_detector(call, pair, monkeypatch):
    with serve(pair[:1], monkeypatch):
        assert "has nothing for GW000000" in call(main, "--event", "GW000000")[2]
        assert "no L1 strain" in call(main, "--event", "GW210317")[2]


def test_offline(call, monkeypatch):
    with serve([], monkeypatch):
        pass
    status, _, errors = call(main, "--event", "GW210317")
    assert status == 2 and "cannot be reached" in errors


def test_a_broken_download_is_not_cached(call, pair, monkeypatch):
    with serve(pair, monkeypatch, cut_short=True):
        assert call(main, "--event", "GW210317")[0] == 2
    assert not list((Path(os.environ["ARESGW_CACHE"]) / "gwosc").iterdir())
