"""The record that the second stage fills in for each candidate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.detectors import MEASURING_ONLY, TRIGGERING

Records = NDArray[Any]
"""Of the dtype `RECORD`."""


def _for_each(detectors: tuple[str, ...], *names: str) -> tuple[str, ...]:
    return tuple(f"{name}_{detector}" for name in names for detector in detectors)


SOURCE_FIELDS = (
    *("snr", "snr_H1", "snr_L1", "chirp_mass", "chirp_mass_low", "chirp_mass_high"),
    *("chi2_H1", "chi2_L1", "refined_time", "lag", "mass1", "mass2", "spin1z", "spin2z"),
    "at_bank_edge",
)
"""What a `Detection` reports."""
COMPANION_FIELDS = {name: _for_each((name,), "snr", "chi2", "lag") for name in MEASURING_ONLY}
"""What it reports of each detector that only measures."""
FLAG_FIELDS = ("at_bank_edge", "no_template_fits", "beside_gate")
"""These are 1 or 0."""
EVIDENCE_FIELDS = (
    *("network_stat", "screen", "coherent", "is_transient", "is_disturbed"),
    *_for_each(TRIGGERING, "alone", "glitch", "burst", "drift", "blip_snr", "burst_snr"),
    *_for_each(TRIGGERING, "ungated", "is_gated"),
    *("shared_snr", "shared_match"),
)
"""What the ranking uses besides."""
WHITENING_FIELDS = ("whitened_start", "whitened_seconds")
"""The strain that was whitened for it. Whitening the same again gives the same SNRs."""

_NAMES = (
    *SOURCE_FIELDS,
    *(name for fields in COMPANION_FIELDS.values() for name in fields),
    *FLAG_FIELDS,
    *EVIDENCE_FIELDS,
    *WHITENING_FIELDS,
)
RECORD = np.dtype([(name, np.float64) for name in dict.fromkeys(_NAMES)])
"""NaN where a candidate, or one of its detectors, was not measured."""


def as_records(saved: NDArray[Any]) -> Records:
    """Records that any release saved, with NaN in the fields that it lacked."""
    if saved.dtype == RECORD or saved.dtype.names is None:
        return saved
    records = np.full(len(saved), np.nan, RECORD)
    for name in set(saved.dtype.names) & set(_NAMES):
        records[name] = saved[name]
    return records


def is_single(records: Records) -> NDArray[np.bool_]:
    """Which candidates only one of the triggering detectors measured."""
    measured = [np.isfinite(records[f"snr_{detector}"]) for detector in TRIGGERING]
    return np.asarray(np.sum(measured, axis=0) == 1)
