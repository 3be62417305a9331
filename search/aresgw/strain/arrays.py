"""Strain in NumPy files and in memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aresgw.settings import Hints
from aresgw.strain.source import Candidate, Samples, Source, detector_in, to_source
from aresgw.strain.time_column import timed_candidates
from aresgw_engines.errors import InputError


@dataclass(frozen=True)
class _NpyReader:
    path: str
    column: int
    offset: int = 0

    def __call__(self, first: int, stop: int) -> Samples:
        return np.array(
            _columns(self.path)[self.column][self.offset + first : self.offset + stop], np.float64
        )


def _columns(path: str) -> Any:
    array = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
    return array.T if array.shape[0] > array.shape[1] else array


def open_npy(path: Path, hints: Hints) -> list[Candidate]:
    """One series of strain, or two: time and strain."""
    fix = "Save one detector's strain as a 1D float array, or with its times as two columns."
    try:
        columns = _columns(str(path))
    except (ValueError, EOFError, OSError, OverflowError, SyntaxError) as error:
        raise InputError(f"{path}: truncated, or not a plain array ({error}). {fix}") from error
    if columns.ndim != 2 or len(columns) > 2 or columns.dtype.kind != "f":
        raise InputError(f"{path}: holds {columns.dtype} values of shape {columns.shape}. {fix}")
    if len(columns) == 1:
        return [Candidate("strain", columns.shape[1], _NpyReader(str(path.resolve()), 0))]
    if not (np.diff(columns[0, :1000]) >= 0).all():
        raise InputError(f"{path}: holds two series, and the first is not time. {fix}")
    return timed_candidates(
        _NpyReader(str(path.resolve()), 0),
        columns.shape[1],
        lambda offset, length: [
            Candidate("strain", length, _NpyReader(str(path.resolve()), 1, offset))
        ],
        path,
        hints,
    )


@dataclass(frozen=True)
class _MemoryReader:
    values: Samples

    def __call__(self, first: int, stop: int) -> Samples:
        return np.array(self.values[first:stop], np.float64)


def from_time_series(series: Any, detector: str | None = None) -> Source:
    """A gwpy TimeSeries. Its name or channel gives the detector, unless `detector` does."""
    label = f"TimeSeries {series.name or detector or 'without a name'}"
    stated = detector_in(str(series.name or "")) or detector_in(str(series.channel or ""))
    if stated and detector and stated != detector:
        raise InputError(
            f"{label}: given as {detector}, but its name says {stated}. Check the order."
        )
    if not (stated or detector):
        raise InputError(
            f"{label}: does not state its detector. Pass a dictionary: {{'H1': ..., 'L1': ...}}."
        )
    if np.iscomplexobj(series.value):
        raise InputError(f"{label}: holds complex values. Give real strain.")
    rate = series.sample_rate.to_value("Hz")
    start = series.t0.to_value("s")
    candidate = Candidate(
        label, len(series), _MemoryReader(series.value), stated or detector, rate, start
    )
    return to_source(candidate, Path(label), Hints())
