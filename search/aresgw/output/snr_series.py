"""A detection's complex SNR in each detector, which is what a sky mapper needs."""

from dataclasses import dataclass

import numpy as np

from aresgw.candidates.detection import Detection
from aresgw.followup.bank import Complexes
from aresgw.followup.filtering import FINE_RATE, Filtered, power
from aresgw.followup.stretches import Pair, StretchesReadAgain
from aresgw.scan.plan import Plan
from aresgw.strain.source import Samples
from aresgw_engines.metadata import ModelInfo

SERIES_RATE = FINE_RATE // 2
_HALF_SECONDS = 5 / 64
_REACH_SECONDS = 1 / 8
_PEAK_SECONDS = 0.001
"""Whitened afresh, the peak may lie this far from where the search found it."""


@dataclass(frozen=True)
class SnrSeries:
    """The best template's SNR in one detector: the integral of the data times its conjugate."""

    values: Complexes
    """(an odd number of samples at `SERIES_RATE`,), with the peak in the middle."""
    peak_time: float
    """GPS."""
    noise_power: Samples
    """`WhitenedStrain.noise_power`."""


def snr_series(
    detection: Detection, plan: Plan, info: ModelInfo, highpass: float
) -> list[SnrSeries] | None:
    """H1's and L1's. None if the detection was not measured, or its strain is not there."""
    time = detection.refined_time
    if time is None:
        return None
    # A chunk holds only the files near it, so it must be the one that found the detection.
    begun = [
        chunk
        for chunk in plan.chunks
        if chunk.span.origin + chunk.cells.start * info.hop_seconds <= time
    ]
    pair = StretchesReadAgain(begun[-1].span, info, highpass).at(time) if begun else None
    return None if pair is None else snr_series_in(pair, detection)


def snr_series_in(pair: Pair, detection: Detection) -> list[SnrSeries] | None:
    """The same, from strain that is already whitened."""
    time = detection.refined_time
    template = detection.template
    if time is None or detection.lag is None or template is None:
        return None

    found = []
    for strain, expected in zip(pair, (time, time + detection.lag), strict=True):
        if (cut := strain.around(expected)) is None:
            return None
        snr = Filtered(strain, *cut).fine_snr(template, _REACH_SECONDS)
        seconds = np.arange(len(snr)) / FINE_RATE - _REACH_SECONDS
        is_near = np.abs(seconds - (expected - cut[1])) <= _PEAK_SECONDS
        peak = int((power(snr) * is_near).argmax())
        half = int(_HALF_SECONDS * FINE_RATE)
        values = snr[peak - half : peak + half + 1 : FINE_RATE // SERIES_RATE]
        found.append(SnrSeries(values, cut[1] + seconds[peak], strain.noise_power()))
    return found
