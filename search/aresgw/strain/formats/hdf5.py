"""Strain in HDF5: GWOSC's, gwpy's, PyCBC's, MATLAB's and the benchmark's layouts, or any other."""

import contextlib
import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aresgw.settings import Hints
from aresgw.strain.flags import Flags, failing_times, unnamed_gwosc_bits
from aresgw.strain.formats.facts import Facts, as_text, plain_key
from aresgw.strain.formats.hdf5_chunks import read_range
from aresgw.strain.formats.named_arrays import (
    MAX_COLUMNS,
    Column,
    StoredArray,
    candidates_in,
    take_column,
)
from aresgw.strain.masks import MASK_NAME
from aresgw.strain.source import NotStrain, Samples, Series
from aresgw_engines.errors import InputError

_MASKS = {"quality/simple/DQmask": "DQShortnames", "quality/injections/Injmask": "InjShortnames"}
_MAX_BYTES_AT_ONCE = 600_000_000
"""The most that must be decompressed at once: an HDF5 chunk, or a quality mask."""
_MAX_COMPRESSION = 5000
_MAX_FACT_BYTES = 4096


@dataclass(frozen=True)
class _DatasetReader:
    path: Path
    name: str
    column: Column

    def __call__(self, first: int, stop: int) -> Samples:
        with h5py.File(self.path, locking=False) as file:
            dataset = file[self.name]
            if self.column is None:
                return np.asarray(read_range(dataset, first, stop), np.float64)
            return np.asarray(take_column(dataset, self.column, first, stop), np.float64)


def _attributes(holder: h5py.HLObject) -> dict[str, Any]:
    found = {}
    for key in holder.attrs:
        with contextlib.suppress(OSError, TypeError):  # A type that NumPy has no match for.
            found[plain_key(key)] = holder.attrs[key]
    return found


def _check_size(dataset: h5py.Dataset) -> None:
    """Refuse a header that would have a reader allocate far more than the file holds."""
    stated = dataset.attrs.get("Npoints", max(dataset.shape))
    if stated != max(dataset.shape):
        raise ValueError(f"{dataset.name} claims {stated} samples but holds {len(dataset)}")
    stored = dataset.id.get_storage_size()
    plausible = max(_MAX_BYTES_AT_ONCE, _MAX_COMPRESSION * stored)
    if dataset.nbytes > plausible and not dataset.is_virtual:
        raise ValueError(f"{dataset.name} claims {dataset.size} samples but stores {stored} bytes")
    if dataset.chunks and np.prod(dataset.chunks) * dataset.dtype.itemsize > _MAX_BYTES_AT_ONCE:
        raise ValueError(f"{dataset.name} has chunks over the limit of 600 MB")


def _stored_arrays(file: h5py.File, path: Path) -> list[StoredArray]:
    """The file's series. Small datasets count as attributes of their group, /meta's of the file."""
    datasets: list[h5py.Dataset] = []
    file.visititems(lambda _, item: datasets.append(item) if hasattr(item, "shape") else None)
    of_group = functools.cache(lambda name: _attributes(file[name]))
    series = []
    for dataset in datasets:
        group, _, own_name = dataset.name.rpartition("/")
        if dataset.shape is None or group.startswith("/quality"):
            continue
        if dataset.size > MAX_COLUMNS or (dataset.ndim and MASK_NAME.search(own_name)):
            series.append((dataset, group or "/"))
        elif dataset.nbytes <= _MAX_FACT_BYTES:
            holder = "/" if group in ("", "/meta") else group
            of_group(holder).setdefault(plain_key(own_name), dataset[()])

    arrays = []
    for dataset, group in series:
        _check_size(dataset)
        facts = Facts([_attributes(dataset), of_group(group), of_group("/")])
        reader = functools.partial(_DatasetReader, path.absolute(), dataset.name)
        arrays.append(StoredArray(dataset.name[1:], dataset.shape, dataset.dtype, reader, facts))
    return arrays


def _flags(file: h5py.File, path: Path, strain_start: float) -> tuple[Flags, tuple[str, ...]]:
    """The flags in GWOSC's two masks, and notes on any that does not name its bits."""
    flags: Flags = {}
    notes = []
    for mask_name, list_name in _MASKS.items():
        if mask_name not in file:
            continue
        mask = file[mask_name]
        listed = mask.parent.get(list_name)
        if max(8 * mask.size, getattr(listed, "nbytes", 0)) > _MAX_BYTES_AT_ONCE:
            raise ValueError(f"{mask_name} claims {mask.size} entries")
        facts = Facts([_attributes(mask)])
        start = facts.start(path, Hints())
        if start is None:
            start = float(file["meta/GPSstart"][()]) if "meta/GPSstart" in file else strain_start
        if listed is None:
            names = unnamed_gwosc_bits("Inj" in list_name, mask[()], start)
            reading = f"They are read as GWOSC's: {', '.join(names)}." if names else "It is unused."
            notes.append(f"{path} does not name the bits of {mask_name}. {reading}")
        else:
            names = [as_text(label) for label in listed[:32]]
        flags |= failing_times(mask[()], names, start, 1 / (facts.rate() or 1))
    return flags, tuple(notes)


def open_hdf5(path: Path, hints: Hints) -> list[Series]:
    """Every series that could be strain, with the file's quality flags."""
    try:
        with h5py.File(path, locking=False) as file:
            if {"time", "stat", "var"} <= set(file) or {"tc", "mass1"} <= set(file):
                raise NotStrain(
                    f"{path}: holds detections or injections, not strain. Give strain files; a "
                    "saved result goes with --results."
                )
            found = candidates_in(_stored_arrays(file, path), path, hints)
            start = found[0].start if found else None
            flags, notes = _flags(file, path, start or hints.gps_start or 0.0)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{path}: truncated or corrupt HDF5 ({error}). Download or copy it again."
        ) from error
    return [replace(one, flags=flags, notes=one.notes + notes) for one in found]
