"""Finding series among the named arrays of an HDF5, NumPy or MATLAB file."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from aresgw.settings import Hints
from aresgw.strain.formats.choice import answers_to
from aresgw.strain.formats.facts import Facts
from aresgw.strain.formats.time_column import is_frequency_name, is_time_name, timed_candidates
from aresgw.strain.masks import MASK_NAME
from aresgw.strain.source import Reader, Series, Shifted, detector_in, frequency_domain

Column = int | str | None
"""An index along a two-dimensional array's short axis, a record's field, or None for all."""
MAX_COLUMNS = 16
FEWEST_SAMPLES = 128
"""A shorter array is no series, but may be a fact such as a start time."""


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, not yet read."""

    name: str
    """With its groups before it, joined by slashes."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    reader: Callable[[Column], Reader]
    facts: Facts


def take_column(array: Any, column: Column, first: int, stop: int) -> Any:
    """Samples `first` to `stop` of one column of a NumPy array or an HDF5 dataset."""
    if isinstance(column, str):
        return array[first:stop][column]
    if column is None:
        return array[first:stop]
    by_rows = array.shape[0] < array.shape[1]
    return array[column, first:stop] if by_rows else array[first:stop, column]


@dataclass(frozen=True)
class _Column:
    name: str
    length: int
    kind: str
    """NumPy's letter for its type."""
    read: Reader
    facts: Facts

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def own_name(self) -> str:
        return self.name.rpartition("/")[2]


def _split(array: StoredArray) -> list[_Column]:
    """The series in one array: itself, its fields, or its rows or columns."""
    length = max(array.shape, default=0)
    kind = array.dtype.kind
    columns: list[tuple[str, str, Column]] = []
    if len(array.shape) == 1 and array.dtype.names:
        columns = [(f"/{name}", array.dtype[name].kind, name) for name in array.dtype.names]
    elif len(array.shape) == 1:
        columns = [("", kind, None)]
    elif len(array.shape) == 2 and min(array.shape) == 1:
        columns = [("", kind, 0)]
    elif len(array.shape) == 2 and 0 < min(array.shape) <= MAX_COLUMNS and kind in "fc":
        names = array.facts.column_names
        if len(names) != min(array.shape):
            names = [f"column{index + 1}" for index in range(min(array.shape))]
            if kind == "f" and (np.diff(array.reader(0)(0, min(length, 1000))) >= 0).all():
                names[0] = "time"
        columns = [(f"/{name}", kind, index) for index, name in enumerate(names)]
    return [
        _Column(array.name + suffix, length, own_kind, array.reader(column), array.facts)
        for suffix, own_kind, column in columns
    ]


def candidates_in(arrays: list[StoredArray], path: Path, hints: Hints) -> list[Series]:
    """Every series that could be strain, or only those with a sample rate if there are any.

    State vectors and masks come with them.
    """
    series = [one for array in arrays for one in _split(array) if one.kind in "fciu"]
    clocks = [one for one in series if one.kind != "c" and is_time_name(one.own_name)]
    frequency_axes = {(one.group, one.length) for one in series if is_frequency_name(one.own_name)}
    found = []
    masks = []
    has_spectra = False
    for one in series:
        asked = any(answers_to(one.name, channel) for channel in hints.channels)
        on_frequencies = (one.group, one.length) in frequency_axes
        if one.kind == "c" or on_frequencies or one.facts.seconds_per_unit is None:
            has_spectra = True
        elif MASK_NAME.search(f"{one.name} {one.facts.channel}"):
            masks += _candidates(one, clocks, path, hints)
        elif asked or (_could_be_strain(one) and not is_time_name(one.own_name)):
            found += [(asked, made) for made in _candidates(one, clocks, path, hints)]
    if has_spectra and not found:
        raise frequency_domain(path)
    likely = [made for asked, made in found if asked or made.rate is not None]
    return (likely or [made for _, made in found]) + masks


def _could_be_strain(series: _Column) -> bool:
    """Whole numbers are counters or flags, unless they are called strain."""
    is_spectrum = re.search("(?i)(?<![a-z])[ap]sd", series.own_name)
    return not is_spectrum and (series.kind == "f" or "strain" in series.own_name.lower())


def _candidates(series: _Column, clocks: list[_Column], path: Path, hints: Hints) -> list[Series]:
    """One candidate, or one for each stretch between gaps in the times beside the series."""
    facts = series.facts
    detector = facts.detector(series.name)
    name = series.name
    if ":" in facts.channel and facts.channel not in name:
        name += f"/{facts.channel}"
    whole = Series(
        name,
        series.length,
        series.read,
        detector,
        facts.rate(detector),
        facts.start(path, hints, detector),
    )
    if whole.rate is not None and whole.start is not None:
        return [whole]
    own_clocks = [
        clock
        for clock in clocks
        if clock.length == series.length
        and f"{series.group}/".startswith(f"{clock.group}/".lstrip("/"))
        and detector_in(clock.name) in (None, detector)
    ]
    if not own_clocks:
        return [whole]

    def rows(first: int, count: int) -> list[Series]:
        return [replace(whole, length=count, read=Shifted(series.read, first))]

    nearest = max(own_clocks, key=lambda clock: (len(clock.group), bool(detector_in(clock.name))))
    return timed_candidates(nearest.read, series.length, rows, path, hints)
