"""A run streamed from a mock of GWOSC, and merging results."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
from gwosc_mock import EVENT, RUN, serve
from helpers import RATE, START, add_merger, demo_strain, noise, write_gwosc

import aresgw
from aresgw.commands.run import main

FILE_SECONDS, FILES = 256, 5
TIMES = [100.3, 511.8, 900.6, 1200.2]
FLAGS = ["--engine", "onnxruntime", "--precision", "fp32", "--chunk-seconds", 250]
CACHE_GB = 0.0095


def write_files(folder, strain, first, seconds, detectors=("H1", "L1")):
    return [
        write_gwosc(
            folder / f"{name[0]}-{name}_GWOSC-{START + first}-{seconds}.hdf5",
            values[first * RATE : (first + seconds) * RATE].astype(np.float32),
            name,
            START + first,
        )
        for name, values in zip(detectors, strain, strict=False)
    ]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """L1 is off for the last file."""
    strain = noise(FILE_SECONDS * FILES, seed=21)
    for seconds in TIMES:
        add_merger(strain, seconds, 24, mass1=30, mass2=25)
    folder = tmp_path_factory.mktemp("run")
    starts = range(0, FILE_SECONDS * FILES, FILE_SECONDS)
    return [path for first in starts for path in write_files(folder, strain, first, FILE_SECONDS)][
        :-1
    ]


@pytest.fixture(scope="module")
def local(files, search):
    return search(files, chunk_seconds=250)


def loud(result):
    return [round(one.time - START, 1) for one in result.detections if one.stat > 15]


def stream(call, output, *flags):
    return call(main, "--run", RUN, "-o", output, "--cache-size", CACHE_GB, *FLAGS, *flags)


def test_a_run_streams_within_the_cache_and_then_needs_no_network(
    files, local, call, tmp_path, monkeypatch
):
    cache = Path(os.environ["ARESGW_CACHE"]) / "gwosc"
    sizes = []
    with serve(files, monkeypatch, statuses=[429]) as server:
        server.on_download = lambda _: sizes.append(
            (time.monotonic(), sum(one.stat().st_size for one in os.scandir(cache)))
        )
        status, _, errors = stream(call, tmp_path / "r.hdf")
    assert status == 0 and "to download" in errors and "It should take" in errors
    assert sizes[1][0] - sizes[0][0] >= 1  # Retry-After.
    assert max(size for _, size in sizes) <= 1e9 * CACHE_GB
    assert not list(cache.glob("*.hdf5"))
    result = aresgw.load_result(tmp_path / "r.hdf")
    assert loud(result) == TIMES and result.detections[-1].detectors == "H1"
    assert [one.stat for one in result.detections] == [one.stat for one in local.detections]

    flags = ["--report", tmp_path / "r.html", "--events", tmp_path / "events"]
    assert call(main, "--results", tmp_path / "r.hdf", *flags)[0] == 0
    assert len(list(tmp_path.glob("events/*/coinc.xml"))) == len(result.detections)
    assert "not at hand" not in (tmp_path / "r.html").read_text("utf-8")


def test_an_outage_is_waited_for_and_a_lost_file_is_fetched_alone_later(
    files, call, tmp_path, monkeypatch
):
    with serve(files, monkeypatch) as server:
        server.lost = {files[-1].name}
        outages = [files[2].name]
        server.on_download = lambda name: (
            name in outages and outages.pop() and setattr(server, "refusals", 6)
        )
        assert stream(call, tmp_path / "r.hdf")[0] == 1
        result = aresgw.load_result(tmp_path / "r.hdf")
        assert loud(result) == TIMES[:-1] and result.problems and not outages
        assert any("never arrived" in one.reason for one in result.skipped)
        server.lost, server.downloads = set(), []
        assert stream(call, tmp_path / "r.hdf", "--resume")[0] == 0
    assert loud(aresgw.load_result(tmp_path / "r.hdf")) == TIMES
    assert not {path.name for path in files[:4]} & set(server.downloads)


def test_refusals_name_the_fix(files, call, monkeypatch):
    with serve(files, monkeypatch):
        assert f"It has {RUN}" in call(main, "--run", "O9")[2]
        assert "Give --cache-size" in call(main, "--run", RUN, "--cache-size", 0.002)[2]


def test_an_event_without_short_files_takes_its_long_ones_or_the_neighbours(
    call, tmp_path, monkeypatch
):
    long = write_files(tmp_path, demo_strain(), 0, 64)
    with serve([], monkeypatch, event_files=long):
        assert "3 detections" in call(main, "--event", EVENT)[1]
    monkeypatch.setenv("ARESGW_CACHE", str(tmp_path / "cache"))
    halves = write_files(tmp_path, demo_strain(), 0, 19) + write_files(
        tmp_path, demo_strain(), 19, 9
    )
    with serve(halves, monkeypatch, event_files=[]) as server:
        assert "1 detection " in call(main, "--event", EVENT)[1]
    assert len(server.downloads) == 4


def test_merged_results_count_shared_time_once(files, search, call, tmp_path):
    first = search(files[:4], time_slides=1)
    second = search(files[2:6], time_slides=2)
    first = first.marked(first.detections[0], "signal", "mine")
    merged = aresgw.merge_results([first, second, first])
    assert loud(merged) == TIMES[:2] and merged.detections[0].comment == "mine"
    assert merged.analysed_seconds == pytest.approx(3 * FILE_SECONDS - 3, abs=0.2)
    assert merged.background.foreground_seconds == pytest.approx(merged.analysed_seconds)

    aresgw.save_result(first, tmp_path / "a.hdf")
    aresgw.save_result(search(files[4:6], highpass=18), tmp_path / "b.hdf")
    status, _, errors = call(main, "--merge", tmp_path / "a.hdf", tmp_path / "b.hdf")
    assert status == 2 and "another --highpass" in errors
