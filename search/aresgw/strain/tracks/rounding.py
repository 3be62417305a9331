"""Noticing strain that was saved with too few digits.

Raw strain is mostly seismic noise, thousands of times larger than the noise in the search's band.
Rounding it adds white noise there, which hides signals without looking like an error.
"""

import numpy as np
from scipy import fft

from aresgw.strain.source import Source
from aresgw_engines.errors import InputError

_SECONDS = 4
_BAND_HZ = (80, 220)
"""Where the detectors are quietest."""
_NOTABLE_SHARE = 0.05
"""Of the noise power there. It costs up to 2.5% of the SNR."""


def rounding_remark(source: Source) -> str | None:
    """A note if rounding adds to the noise, judged from seconds in the middle."""
    count = _SECONDS * source.rate
    if source.length < count or source.rate < 2 * _BAND_HZ[1]:
        return None
    first = (source.length - count) // 2
    try:
        values = source.read(first, first + count)
    except (OSError, KeyError, ValueError, RuntimeError, InputError):
        return None  # The scan reports what cannot be read.
    if len(values) != count:
        return None
    values = np.nan_to_num(values, posinf=0, neginf=0)

    # The largest values are rounded most coarsely. Where that matters, many of them are equal.
    steps = np.diff(np.sort(np.abs(values))[-count // 4 :])
    if np.count_nonzero(steps) > 0.7 * len(steps) or not steps.any():
        return None
    step = np.median(steps[steps > 0])
    window = np.blackman(count)
    power = np.abs(fft.rfft(values / step * window)) ** 2 / np.square(window).sum()
    # The median of exponentially distributed power is ln 2 of its mean. Rounding to a step of
    # one has the variance 1/12.
    noise = np.median(power[_SECONDS * _BAND_HZ[0] : _SECONDS * _BAND_HZ[1]]) / np.log(2)
    if 1 / 12 / noise < _NOTABLE_SHARE:
        return None
    return (
        f"The {source.detector} strain in {source.path} was saved with too few digits: rounding "
        "adds to its noise, and can hide even a loud signal. Save 8 digits or more."
    )
