"""Quality and injection masks, as the times that fail each flag."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from aresgw.intervals import runs
from aresgw.settings import Interval

Flags = dict[str, list[Interval]]
"""For each flag, under its name in today's GWOSC releases, the times that fail it."""

TRANSIENT_INJECTIONS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ")
_QUALITY_BITS = (
    *("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3"),
    *("BURST_CAT1", "BURST_CAT2", "BURST_CAT3"),
)
_FIRST_ADVANCED_GPS = 1_100_000_000
"""Releases of data before this, S5 and S6, lay their masks out differently."""
_STATE_VECTOR_GOOD = 0b11
"""In an observatory's state vector: the strain is calibrated, and the site means to observe."""
_STATE_VECTOR_BITS = {"NO_CBC_HW_INJ": 6, "NO_BURST_HW_INJ": 7, "NO_DETCHAR_HW_INJ": 8}


def _times(failing: NDArray[np.bool_], start: float, step: float) -> list[Interval]:
    return [(start + first * step, start + stop * step) for first, stop in runs(failing).tolist()]


def failing_times(
    mask: NDArray[np.integer], names: Sequence[str], start: float, step: float
) -> Flags:
    """Unpack a GWOSC mask with one value per `step` seconds from GPS `start`, and named bits.

    A set bit means that the flag passes. The exceptions are HW_CBC and its like in S5 and S6,
    which are set during an injection.
    """
    bits = np.nan_to_num(mask).astype(np.int64)
    flags: Flags = {}
    for bit, name in enumerate(names):
        is_set = (bits >> bit) & 1 == 1
        if name.startswith("HW_"):
            flags[f"NO_{name.removeprefix('HW_')}_HW_INJ"] = _times(is_set, start, step)
        elif name != "HW":
            flags[name] = _times(~is_set, start, step)
            # S5 and S6 have flags for two CBC searches. Black holes fall in the high-mass one.
            flags.setdefault(name.replace("CBCHIGH_", "CBC_"), flags[name])
    return flags


def unnamed_gwosc_bits(injections: bool, mask: NDArray[np.integer], start: float) -> Sequence[str]:
    """The names of the bits in a GWOSC mask that lists none, as far as they are certain."""
    if injections:
        return TRANSIENT_INJECTIONS if start > _FIRST_ADVANCED_GPS and mask.max() > 1 else ()
    if mask.max() <= 1:
        return _QUALITY_BITS[:1]
    return _QUALITY_BITS if start > _FIRST_ADVANCED_GPS else _QUALITY_BITS[:2]


def state_vector_flags(vector: NDArray[np.integer], start: float, step: float) -> Flags:
    """Unpack an observatory's state vector, with one value per `step` seconds from GPS `start`."""
    bits = np.nan_to_num(vector).astype(np.int64)
    good = bits & _STATE_VECTOR_GOOD == _STATE_VECTOR_GOOD
    flags = {"DATA": _times(~good, start, step)}
    # Injection bits that are never set while observing were not recorded.
    if (bits[good] >> min(_STATE_VECTOR_BITS.values())).any():
        for name, bit in _STATE_VECTOR_BITS.items():
            flags[name] = _times(good & ((bits >> bit) & 1 == 0), start, step)
    return flags
