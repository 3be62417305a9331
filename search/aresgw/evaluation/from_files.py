"""Evaluating a search from files in the benchmark's layouts."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from aresgw import intervals
from aresgw.binaries import chirp_mass
from aresgw.evaluation.matching import Column, inside, match
from aresgw.evaluation.outcome import Curve, Evaluation
from aresgw.evaluation.sensitivity import sensitivity
from aresgw.settings import Hints, Interval
from aresgw.strain.inputs import open_file
from aresgw_engines.errors import InputError

MAX_ROWS = 100_000_000
_EVENT_COLUMNS = ("time", "stat", "var")


def _read_columns(paths: Sequence[Path], names: Sequence[str], kind: str) -> list[Column]:
    tables = []
    for path in paths:
        try:
            with h5py.File(path, locking=False) as file:
                if missing := [name for name in names if name not in file]:
                    raise ValueError(f"it lacks {', '.join(missing)}")
                if len({file[name].shape for name in names}) > 1 or file[names[0]].ndim != 1:
                    raise ValueError("its datasets are not columns of equal length")
                if len(file[names[0]]) > min(MAX_ROWS, 100 * path.stat().st_size):
                    raise ValueError(f"it claims more rows than it can hold, or over {MAX_ROWS:,}")
                tables.append([np.asarray(file[name], np.float64) for name in names])
            if np.isnan(tables[-1]).any():
                raise ValueError("it holds NaN")
        except (OSError, ValueError, TypeError, AttributeError) as error:
            cause = error if path.exists() else "no such file"
            raise InputError(
                f"{path}: not {kind} ({cause}). Give HDF5 with {', '.join(names)}."
            ) from error
    return [np.concatenate(column) for column in zip(*tables, strict=True)]


def read_injections(path: Path) -> dict[str, Column]:
    """Each injection's GPS time `tc`, `mchirp` in solar masses and `distance` in Mpc."""
    names = ("tc", "mass1", "mass2", "distance")
    tc, mass1, mass2, distance = _read_columns([path], names, "an injection file")
    return {"tc": tc, "mchirp": chirp_mass(mass1, mass2), "distance": distance}


def _segments(paths: Sequence[Path]) -> list[Interval]:
    sources = [source for path in paths for source in open_file(path, Hints())]
    return sorted(
        {(source.start, source.end) for source in sources if source.detector == sources[0].detector}
    )


def _check_events_belong(
    paths: Sequence[Path], times: Column, segments: list[Interval], flag: str
) -> None:
    outside = ~intervals.contains(segments, times)
    if len(times) and outside.mean() > 0.01 and outside.sum() > 2:
        raise InputError(
            f"{paths[0]}: {outside.sum()} of {len(times)} events lie outside the strain, so they "
            f"come from other data. Give the strain that was searched with {flag}."
        )


def evaluate(
    injection_file: Path,
    foreground_events: Sequence[Path],
    foreground_files: Sequence[Path],
    background_events: Sequence[Path],
    background_files: Sequence[Path],
) -> Evaluation:
    """The strain files say only which injections count, and how long the background is."""
    tc, mchirp, distance = read_injections(injection_file).values()
    segments = _segments(foreground_files)
    background_segments = _segments(background_files)
    counted = inside(tc, segments)
    if not counted.any():
        raise InputError(
            f"{injection_file}: no injection lies 30 s or more inside the strain of "
            f"{foreground_files[0]}. Give the injection file that belongs to that strain."
        )
    events = _read_columns(foreground_events, _EVENT_COLUMNS, "a file of events")
    background_time, background, _ = _read_columns(
        background_events, _EVENT_COLUMNS, "a file of events"
    )
    _check_events_belong(foreground_events, events[0], segments, "--foreground-files")
    _check_events_belong(
        background_events, background_time, background_segments, "--background-files"
    )
    tc = tc[counted]
    mchirp = mchirp[counted]
    distance = distance[counted]
    stat, error = match(tc, *events)
    seconds = intervals.duration(background_segments)
    injections = {
        "tc": tc,
        "mchirp": mchirp,
        "distance": distance,
        "stat": stat,
        "timing-error": error,
    }
    return Evaluation(sensitivity(stat, mchirp, distance, background, seconds), injections, seconds)


def read_curve(path: Path) -> Curve:
    """From an output of ours or of the benchmark's own evaluator."""
    far, distance = _read_columns([path], ("far", "sensitive-distance"), "an evaluation")
    with h5py.File(path, locking=False) as file:
        return Curve(str(file.attrs.get("label", path.stem)), far, distance)
