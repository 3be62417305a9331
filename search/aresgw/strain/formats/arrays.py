"""Strain in NumPy's .npy and .npz files, and in MATLAB's before version 7.3, which is HDF5."""

import functools
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from aresgw.settings import Hints
from aresgw.strain.formats.facts import Facts, plain_key
from aresgw.strain.formats.named_arrays import (
    MAX_COLUMNS,
    Column,
    StoredArray,
    candidates_in,
    take_column,
)
from aresgw.strain.formats.spool import SpoolReader, decoded
from aresgw.strain.source import NotStrain, Samples, Series
from aresgw_engines.errors import InputError

MAX_ARCHIVE_BYTES = 4_000_000_000
"""Of a .npz or MATLAB file, whose arrays are each loaded whole, once."""
_DAMAGE = (
    *(ValueError, TypeError, KeyError, IndexError, EOFError, OSError, OverflowError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error),
)
_FIX = "Save plain arrays of floats, or copy the file again."


@dataclass(frozen=True)
class _NpyReader:
    path: Path
    column: Column

    def __call__(self, first: int, stop: int) -> Samples:
        array = np.load(self.path, mmap_mode="r", allow_pickle=False)
        return np.array(take_column(array, self.column, first, stop), np.float64)


def open_npy(path: Path, hints: Hints) -> list[Series]:
    """One array: a series, columns of which the first may be time, or records."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        reader = functools.partial(_NpyReader, path.absolute())
        stored = StoredArray("array", array.shape, array.dtype, reader, Facts())
        return candidates_in([stored], path, hints)
    except _DAMAGE as error:
        raise InputError(f"{path}: truncated, or not a plain array ({error}). {_FIX}") from error


def _npz_arrays(path: Path) -> Iterator[tuple[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not members or not all(member.filename.endswith(".npy") for member in members):
        raise NotStrain(f"{path}: a zip archive or a spreadsheet. Unpack it, or save it as CSV.")
    if sum(member.file_size for member in members) > MAX_ARCHIVE_BYTES:
        raise InputError(f"{path}: unpacks to over the limit of 4 GB. Save it as HDF5.")
    with np.load(path, allow_pickle=False) as arrays:
        yield from arrays.items()


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """MATLAB's variables, with the fields of a struct under "struct/field"."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}/")
        elif not name.startswith("__"):
            yield prefix + name, value


def _matlab_arrays(path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, matlab, whosmat

    try:
        if sum(8.0 * np.prod(shape) for _, shape, _ in whosmat(path)) > MAX_ARCHIVE_BYTES:
            raise InputError(f"{path}: unpacks to over the limit of 4 GB. Save it with -v7.3.")
        yield from _flattened(loadmat(path, simplify_cells=True))
    except matlab.MatReadError as error:
        raise ValueError(error) from error


def _decode_archive(path: Path, output: IO[bytes]) -> dict[str, Any]:
    """Write each column of each large array as float64. Small arrays are their group's facts."""
    series = []
    facts: dict[str, dict[str, Any]] = {"": {}}
    for name, value in _npz_arrays(path) if zipfile.is_zipfile(path) else _matlab_arrays(path):
        array = np.asarray(value)
        group, _, own_name = name.rpartition("/")
        of_group = facts.setdefault(group, {})
        if array.size <= MAX_COLUMNS:
            of_group[plain_key(own_name)] = array
            continue
        columns: list[Column] = []
        if array.ndim == 1:
            columns += array.dtype.names or [None]
        elif array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
            columns += range(min(array.shape))
        offsets = {}
        for column in columns:
            offsets[column] = output.tell() // 8
            values = take_column(array, column, 0, max(array.shape))
            if values.dtype.kind in "fiu":
                output.write(values.astype(np.float64).tobytes())
        series.append((name, array.shape, array.dtype, offsets, group))
    return {"series": series, "facts": facts}


def open_archive(path: Path, hints: Hints) -> list[Series]:
    """The arrays of a .npz or MATLAB file, with the numbers saved beside them."""

    def reader(offsets: dict[Column, int], column: Column) -> SpoolReader:
        return SpoolReader(_decode_archive, path.absolute(), offsets[column])

    try:
        contents = decoded(_decode_archive, path).contents
        arrays = []
        for name, shape, dtype, offsets, group in contents["series"]:
            facts = Facts([{}, contents["facts"][group], contents["facts"][""]])
            arrays.append(
                StoredArray(name, shape, dtype, functools.partial(reader, offsets), facts)
            )
        return candidates_in(arrays, path, hints)
    except _DAMAGE as error:
        raise InputError(f"{path}: truncated, or not plain arrays ({error}). {_FIX}") from error
