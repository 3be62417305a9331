"""Strain in HDF5: GWOSC's, gwpy's, PyCBC's and the benchmark's layouts, and bare datasets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aresgw.settings import Hints, Interval
from aresgw.strain.hdf5_chunks import read_range
from aresgw.strain.source import Candidate, NotStrain, Samples, detector_in, failing_times
from aresgw.strain.time_column import timed_candidates
from aresgw_engines.errors import InputError

_STEP_KEYS = ("Xspacing", "dx", "delta_t", "dt")
_RATE_KEYS = ("fs", "sample_rate", "sampling_rate", "sampling_frequency")
_START_KEYS = ("Xstart", "x0", "start_time", "t0", "gps_start", "GPSstart", "epoch")
_DETECTOR_KEYS = ("detector", "Detector", "ifo", "channel", "name")
_TIME_NAMES = ("t", "time", "times", "gps")
_SECONDS_PER = {"s": 1.0, "": 1.0, "ms": 1e-3}
_MASKS = (
    ("quality/simple/DQmask", "DQShortnames"),
    ("quality/injections/Injmask", "InjShortnames"),
)
_MAX_PIECE_BYTES = 600_000_000
"""The most that must be decompressed at once: an HDF5 chunk, or a quality mask."""
_MAX_COMPRESSION = 5000


@dataclass(frozen=True)
class _DatasetReader:
    path: Path
    name: str
    offset: int = 0

    def __call__(self, first: int, stop: int) -> Samples:
        with h5py.File(self.path, locking=False) as file:
            return np.asarray(
                read_range(file[self.name], self.offset + first, self.offset + stop), np.float64
            )


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _attribute(dataset: h5py.Dataset, keys: tuple[str, ...]) -> float | None:
    for holder in (dataset, dataset.parent, dataset.file):
        for key in keys:
            if key in holder.attrs:
                return float(np.asarray(holder.attrs[key]).item())
    return None


def _detector(dataset: h5py.Dataset) -> str | None:
    texts = [dataset.attrs.get(key, "") for key in _DETECTOR_KEYS] + [dataset.name]
    if "meta/Detector" in dataset.file:
        texts.append(dataset.file["meta/Detector"][()])
    texts += [
        holder.attrs.get(key, "")
        for holder in (dataset.parent, dataset.file)
        for key in _DETECTOR_KEYS
    ]
    return next(filter(None, (detector_in(_text(text)) for text in texts)), None)


def _flags(file: h5py.File) -> dict[str, list[Interval]]:
    flags: dict[str, list[Interval]] = {}
    for mask_name, names in _MASKS:
        if mask_name in file:
            mask = file[mask_name]
            if max(8 * mask.size, mask.parent[names].nbytes) > _MAX_PIECE_BYTES:
                raise ValueError(f"{mask_name} claims {mask.size} entries")
            start = _attribute(mask, _START_KEYS)
            start = float(file["meta/GPSstart"][()]) if start is None else start
            labels = [_text(label) for label in mask.parent[names][:32]]
            flags |= failing_times(mask[()], labels, start, _attribute(mask, _STEP_KEYS) or 1.0)
    return flags


def _check_size(dataset: h5py.Dataset) -> None:
    stated = dataset.attrs.get("Npoints", len(dataset))
    if stated != len(dataset):
        raise ValueError(f"{dataset.name} claims {stated} samples but holds {len(dataset)}")
    stored = dataset.id.get_storage_size()
    if dataset.nbytes > max(_MAX_PIECE_BYTES, _MAX_COMPRESSION * stored) and not dataset.is_virtual:
        raise ValueError(f"{dataset.name} claims {len(dataset)} samples but stores {stored} bytes")
    if dataset.chunks and dataset.chunks[0] * dataset.dtype.itemsize > _MAX_PIECE_BYTES:
        raise ValueError(
            f"{dataset.name} has chunks over the limit of {_MAX_PIECE_BYTES // 10**6} MB"
        )


def _candidates(
    dataset: h5py.Dataset, path: Path, hints: Hints, flags: dict[str, list[Interval]]
) -> list[Candidate]:
    _check_size(dataset)
    unit = _SECONDS_PER[_text(dataset.attrs.get("xunit", "s"))]
    step = _attribute(dataset, _STEP_KEYS)
    start = _attribute(dataset, _START_KEYS)
    rate = (
        _attribute(dataset, _RATE_KEYS) if step is None else 1 / (step * unit) if step else np.inf
    )
    start = None if start is None else start * unit

    def series(offset: int, length: int) -> list[Candidate]:
        reader = _DatasetReader(path.absolute(), dataset.name, offset)
        return [
            Candidate(
                dataset.name.lstrip("/"), length, reader, _detector(dataset), rate, start, flags
            )
        ]

    for name in _TIME_NAMES:
        times = dataset.parent.get(name)
        if (rate is None or start is None) and getattr(times, "shape", None) == dataset.shape:
            return timed_candidates(
                _DatasetReader(path, times.name), len(times), series, path, hints
            )
    return series(0, len(dataset))


def _could_be_strain(item: Any) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and item.ndim == 1
        and item.dtype.kind == "f"
        and not item.name.startswith("/quality/")
        and item.name.rsplit("/", 1)[-1] not in _TIME_NAMES
        and "delta_f" not in item.attrs
        and _text(item.attrs.get("xunit", "s")) in _SECONDS_PER
    )


def open_hdf5(path: Path, hints: Hints) -> list[Candidate]:
    """Every one-dimensional series of floats, or only those with a sample rate if there are any."""
    try:
        with h5py.File(path, locking=False) as file:
            if {"time", "stat", "var"} <= set(file) or {"tc", "mass1"} <= set(file):
                raise NotStrain(
                    f"{path}: holds detections or injections, not strain. Give strain files."
                )
            datasets: list[h5py.Dataset] = []
            file.visititems(
                lambda _, item: datasets.append(item) if _could_be_strain(item) else None
            )
            flags = _flags(file)
            found = [
                one for dataset in datasets for one in _candidates(dataset, path, hints, flags)
            ]
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{path}: truncated or corrupt HDF5 ({error}). Download or copy it again."
        ) from error
    return [one for one in found if one.rate is not None or one.name in hints.channels] or found
