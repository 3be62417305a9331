"""A detection's complex SNR in each detector, which is what a sky mapper needs."""

from dataclasses import dataclass

import numpy as np

from aresgw.candidates.detection import Detection
from aresgw.followup.bank import Complexes, load_bank
from aresgw.followup.filtering import FINE_RATE, Filtered, power
from aresgw.followup.stretches import StretchesReadAgain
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
    if detection.refined_time is None or detection.lag is None:
        return None
    time = detection.refined_time
    # A chunk holds only the files near it, so it must be the one that found the detection.
    begun = [
        chunk
        for chunk in plan.chunks
        if chunk.span.origin + chunk.cells.start * info.hop_seconds <= time
    ]
    pair = StretchesReadAgain(begun[-1].span, info, highpass).at(time) if begun else None
    if pair is None:
        return None
    parameters = (detection.mass1, detection.mass2, detection.spin1z, detection.spin2z)
    template = int(np.abs(load_bank().parameters - np.array(parameters)).sum(1).argmin())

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
