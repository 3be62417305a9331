import shutil

import h5py
import numpy as np
import pytest
from helpers import write_benchmark, write_columns

from aresgw import SearchResult, save_result
from aresgw.commands.evaluate import main
from aresgw.evaluation import figure
from aresgw.evaluation.matching import match
from aresgw.scan.triggers import Triggers


@pytest.fixture
def evaluate(call, tmp_path):
    """200 s with four injections that count: two of 40 + 40 and two of 10 + 10 solar masses."""
    write_benchmark(tmp_path / "strain.hdf", {1000: np.zeros((2, 200 * 2048), np.float32)})
    masses = [50.0, 40, 40, 10, 10, 50]
    times, distances = [1010.0, 1040, 1070, 1100, 1130, 5000], [9000.0, 1000, 500, 200, 100, 9000]
    write_columns(
        tmp_path / "injections.hdf", tc=times, mass1=masses, mass2=masses, distance=distances
    )

    def run(foreground, background, *more):
        for name, rows in (("fg", foreground), ("bg", background)):
            time, stat, var = np.reshape(rows, (-1, 3)).astype(float).T
            write_columns(tmp_path / f"{name}.hdf", time=time, stat=stat, var=var)
        files = {"injection-file": "injections", "foreground-files": "strain", "output-file": "out"}
        files |= {"foreground-events": "fg", "background-events": "bg"}
        flags = [
            word for flag, name in files.items() for word in (f"--{flag}", tmp_path / f"{name}.hdf")
        ]
        status, _, errors = call(main, *flags, "--force", *more)
        if status:
            return errors
        with h5py.File(tmp_path / "out.hdf") as file:
            return {name: item[()] for name, item in file.items() if name != "injections"}

    return run


def test_a_worked_case_with_ties_and_duplicates(evaluate, tmp_path):
    foreground = [
        (1040.1, 3, 0.2),
        (1039.9, 9, 0.2),
        (1070, 5, 0.2),
        (1100, 6, 0.2),
        (1130.3, 99, 0.2),
        (1010, 99, 0.2),
    ]
    background = [(1001, 7, 0.2), (1002, 5, 0.2), (1003, 5, 0.2), (1004, 1, 0.2)]
    out = evaluate(foreground, background, "--plot", tmp_path / "a.png", "--label", "$x^$")
    np.testing.assert_allclose(out["far"], np.array([3, 1, 1, 0]) / 200)
    assert out["found"].tolist() == [3, 2, 2, 1]
    np.testing.assert_allclose(out["sensitive-fraction"], [0.75, 0.5, 0.5, 0.25])
    # A light system weighs (1/4)^2.5 = 1/32.
    weights = np.array([2 + 1 / 32, 1 + 1 / 32, 1 + 1 / 32, 1]) / 4
    np.testing.assert_allclose(out["sensitive-distance"], 1000 * weights ** (1 / 3))
    assert out["sensitive-volume-error"][-1] == pytest.approx(
        4 / 3 * np.pi * 1e9 * np.std([1, 0, 0, 0]) / 2
    )
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_no_events(evaluate, tmp_path):
    assert evaluate([], [(1001, 7, 0.2)], "--plot", tmp_path / "a.png")[
        "sensitive-distance"
    ].tolist() == [0]
    assert len(evaluate([(1040, 3, 0.2)], [], "--plot", tmp_path / "a.png")["far"]) == 0


def test_events_from_other_data_are_refused(evaluate):
    assert "outside the strain" in evaluate([], [(time, 1, 0.2) for time in range(5)])
    assert "NaN" in evaluate([(1040, np.nan, 0.2)], [])


@pytest.mark.parametrize("seed", range(10))
def test_matching_agrees_with_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    injections, (time, stat, var) = (
        rng.uniform(0, 20, 15),
        rng.uniform(0, [[20], [9], [1]], (3, 40)),
    )
    expected = np.full(15, -np.inf)
    for one, value, tolerance in zip(time, stat, var, strict=True):
        nearest = np.abs(injections - one).argmin()
        if abs(injections[nearest] - one) <= tolerance:
            expected[nearest] = max(expected[nearest], value)
    np.testing.assert_array_equal(match(injections, time, stat, var)[0], expected)


def result_file(path, events, analysed, problems=()):
    time, stat = np.reshape(events, (-1, 2)).T
    outputs = Triggers(time, stat.astype(np.float32), np.zeros(len(time), np.float32))
    save_result(SearchResult(outputs, False, 0, 0, 0.35, 0.2, analysed, problems=problems), path)
    return path


def test_our_results_say_which_time_counts(evaluate, tmp_path):
    # Two backgrounds share GPS times, and the foreground stopped before the last two injections.
    first = result_file(tmp_path / "a.hdf", [(1001, 7), (1002, 5)], [(1000, 1200)])
    second = result_file(tmp_path / "b.hdf", [(1001, 6)], [(1000, 1020), (1100, 1130)], ["lost"])
    foreground = result_file(tmp_path / "c.hdf", [(1040, 9)], [(1000, 1080)])
    flags = ["--foreground-events", foreground, "--background-events", first, second]
    out = evaluate([], [], *flags)
    np.testing.assert_allclose(out["far"], np.array([2, 1, 0]) / 250)
    assert out["sensitive-fraction"].tolist() == [0.5] * 3
    assert "twice" in evaluate([], [], *flags, first)


def test_strain_files_that_share_times_each_count(evaluate, tmp_path):
    other = shutil.copy(tmp_path / "strain.hdf", tmp_path / "other.hdf")
    events = [(1001, 7, 0.2), (1002, 5, 0.2)]
    out = evaluate([], events, "--background-files", tmp_path / "strain.hdf", other)
    np.testing.assert_allclose(out["far"], [1 / 400, 0])


def test_compare_draws_each_curve(evaluate, tmp_path, monkeypatch):
    events = [(1001, 7, 0.2), (1002, 5, 0.2)]
    evaluate([(1040, 6, 0.2)], events, "--label", "earlier")
    earlier = shutil.copy(tmp_path / "out.hdf", tmp_path / "earlier.hdf")
    drawn = []
    monkeypatch.setattr(figure, "save_figure", lambda picture, path: drawn.append(picture.axes[0]))
    evaluate([], events, "--compare", earlier, "--plot", tmp_path / "a.png")
    assert [text.get_text() for text in drawn[0].get_legend().get_texts()] == ["out", "earlier"]
    assert [line.get_ydata()[0] > 0 for line in drawn[0].lines] == [False, True]
