"""State vectors and quality masks that come as series beside the strain, in any format."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aresgw import intervals
from aresgw.strain.flags import Flags, failing_times, state_vector_flags, unnamed_gwosc_bits
from aresgw.strain.source import Samples, Series, Source

MASK_NAME = re.compile(r"STATE_?VECTOR|DQ_?VECTOR|DQ_?MASK|INJ_?MASK|ANALYSIS_READY|ODC-", re.I)
"""Anywhere in a name, since recalibrated and public channels add suffixes such as _C01 and _AR."""
_STATE_VECTOR = re.compile(r"(CALIB|DQ_ANALYSIS)_STATE_VECTOR", re.I)
"""LIGO's and Virgo's share the bits that we read."""
_YES_OR_NO = re.compile(r"DQ_?MASK|ANALYSIS_READY", re.I)


@dataclass(frozen=True)
class Mask:
    """What one such series says."""

    name: str
    detector: str | None
    """None if it does not say, and so holds for all the strain beside it."""
    flags: Flags
    """Empty if its bits have no meaning that we know."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of it."""
        unknown = (
            f"The meaning of the mask {self.name} is unknown, so it is not used. Give any bad "
            "time that it marks with --veto."
        )
        return () if self.flags else (unknown,)


def _flags(name: str, values: Samples, start: float, step: float) -> Flags:
    mask = np.nan_to_num(values).astype(np.int64)
    if _STATE_VECTOR.search(name):
        return state_vector_flags(mask, start, step)
    injections = bool(re.search("(?i)INJ_?MASK", name))
    is_gwosc = re.search("(LOSC|GWOSC)-", name) and name.endswith("MASK")
    if is_gwosc or (_YES_OR_NO.search(name) and mask.max() <= 1):
        return failing_times(mask, unnamed_gwosc_bits(injections, mask, start), start, step)
    return {}


def read_masks(series: Iterable[Series]) -> list[Mask]:
    """Those among `series` that are named as masks."""
    masks = []
    for one in filter(lambda one: MASK_NAME.search(one.name), series):
        flags = {}
        if one.length and one.rate and one.start is not None:
            flags = _flags(one.name, one.read(0, one.length), one.start, 1 / one.rate)
        masks.append(Mask(one.name.rpartition("/")[2], one.detector, flags))
    return masks


def with_masks(source: Source, masks: Sequence[Mask]) -> Source:
    """The source, with the flags and notes of its detector's masks."""
    flags = dict(source.flags)
    notes = list(source.notes)
    for mask in masks:
        if mask.detector in (None, source.detector):
            notes += mask.notes
            for name, times in mask.flags.items():
                own = intervals.intersect(times, [(source.start, source.end)])
                flags[name] = intervals.union([*flags.get(name, []), *own])
    return replace(source, flags=flags, notes=tuple(dict.fromkeys(notes)))
