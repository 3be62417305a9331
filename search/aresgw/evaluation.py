"""Evaluating a search from files in the benchmark's layouts."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from aresgw import intervals
from aresgw.sensitivity import MONTH, Column, Sensitivity, chirp_mass, inside, match, sensitivity
from aresgw.settings import Hints, Interval
from aresgw.strain.inputs import open_file
from aresgw_engines.errors import InputError
from aresgw_engines.files import atomic_path

FORMAT_VERSION = 1
MAX_ROWS = 100_000_000
RATES_PER_MONTH = (10_000, 1000, 100, 10, 1)
_EVENT_COLUMNS = ("time", "stat", "var")


class Curve(NamedTuple):
    """Sensitive distance against false-alarm rate."""

    label: str
    far: Column
    distance: Column


@dataclass(frozen=True)
class Evaluation:
    """`injections` holds those that count, with the `stat` and `timing-error` that the search gave each."""

    curve: Sensitivity
    injections: dict[str, Column]
    background_seconds: float

    def save(self, path: Path, label: str) -> None:
        """The benchmark's datasets, and a few more."""
        curve = self.curve
        with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
            file.attrs.update(
                format_version=FORMAT_VERSION,
                label=label,
                background_seconds=self.background_seconds,
            )
            file["far"], file["threshold"], file["found"] = curve.far, curve.threshold, curve.found
            for name in ("distance", "distance_error", "volume", "volume_error", "fraction"):
                file[f"sensitive-{name.replace('_', '-')}"] = getattr(curve, name)
            for name, values in self.injections.items():
                file[f"injections/{name}"] = values

    def table(self) -> str:
        """The figures at round false-alarm rates that the background can resolve."""
        curve, total = self.curve, len(self.injections["tc"])
        lines = [
            f"{total} injections; {len(curve.far)} background events in {self.background_seconds:.0f} s.",
            "False alarms a month  Threshold  Distance (Mpc)  Found  Median timing error",
        ]
        for rate in RATES_PER_MONTH:
            index = curve.index_at(rate / MONTH)
            if rate / MONTH * self.background_seconds < 1:
                lines.append(f"{rate:20}  the background is too short")
            elif index is None:
                lines.append(
                    f"{rate:20}  too few background events: search with a lower --threshold"
                )
            else:
                errors = np.abs(
                    self.injections["timing-error"][
                        self.injections["stat"] > curve.threshold[index]
                    ]
                )
                distance = f"{curve.distance[index]:.0f} +- {curve.distance_error[index]:.0f}"
                timing = f"{1000 * np.median(errors):.1f} ms" if len(errors) else ""
                lines.append(
                    f"{rate:20}  {curve.threshold[index]:9.2f}  {distance:>14}  {curve.found[index]:5}  {timing}"
                )
        return "\n".join(lines)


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


def _segments(paths: Sequence[Path]) -> list[Interval]:
    sources = [source for path in paths for source in open_file(path, Hints())]
    return sorted(
        {(source.start, source.end) for source in sources if source.detector == sources[0].detector}
    )


def _check_events_belong(
    paths: Sequence[Path], times: Column, segments: list[Interval], flag: str
) -> None:
    outside = np.searchsorted(np.ravel(intervals.union(segments)), times, "right") % 2 == 0
    if len(times) and outside.mean() > 0.01 and outside.sum() > 2:
        raise InputError(
            f"{paths[0]}: {outside.sum()} of {len(times)} events lie outside the strain, so they come from other "
            f"data. Give the strain that was searched with {flag}."
        )


def evaluate(
    injection_file: Path,
    foreground_events: Sequence[Path],
    foreground_files: Sequence[Path],
    background_events: Sequence[Path],
    background_files: Sequence[Path],
) -> Evaluation:
    """The strain files give only the segments: which injections count, and how long the background is."""
    tc, mass1, mass2, distance = _read_columns(
        [injection_file], ("tc", "mass1", "mass2", "distance"), "an injection file"
    )
    segments, background_segments = _segments(foreground_files), _segments(background_files)
    counted = inside(tc, segments)
    if not counted.any():
        raise InputError(
            f"{injection_file}: no injection lies 30 s or more inside the strain of {foreground_files[0]}. "
            "Give the injection file that belongs to that strain."
        )
    events = _read_columns(foreground_events, _EVENT_COLUMNS, "a file of events")
    background_time, background, _ = _read_columns(
        background_events, _EVENT_COLUMNS, "a file of events"
    )
    _check_events_belong(foreground_events, events[0], segments, "--foreground-files")
    _check_events_belong(
        background_events, background_time, background_segments, "--background-files"
    )
    tc, mchirp, distance = tc[counted], chirp_mass(mass1, mass2)[counted], distance[counted]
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
