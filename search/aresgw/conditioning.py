"""High-pass, resampling and sub-sample alignment, as one zero-phase filter."""

import functools
import math

import numpy as np
from scipy import fft, special

from aresgw.strain.source import Samples

MARGIN_SECONDS = 0.42
"""The filter's reach. Beyond it the impulse response is below 1e-7 of its peak."""
_EDGE_WIDTH = 2.1
"""Hz. Band edges are error functions, whose impulse response falls off as a Gaussian."""
_BELOW_NYQUIST = 8.0


@functools.lru_cache(maxsize=8)
def _response(seconds: int, top: float, highpass: float) -> Samples:
    frequencies = np.arange(int(seconds * top) + 1) / seconds
    response = special.ndtr((top - _BELOW_NYQUIST - frequencies) / _EDGE_WIDTH)
    if highpass:
        response *= special.ndtr((frequencies - highpass) / _EDGE_WIDTH)
    return np.asarray(response)


def condition(raw: Samples, rate: int, offset: float, count: int, new_rate: int, highpass: float) -> Samples:
    """`count` samples at `new_rate`, the first of them `offset` seconds after the first of `raw`.

    `raw` must extend `MARGIN_SECONDS` beyond both ends of the result.
    """
    seconds = fft.next_fast_len(math.ceil(len(raw) / rate), real=True)
    response = _response(seconds, min(rate, new_rate) / 2, highpass)
    # Taking out the mean keeps an offset from becoming a step where the samples end.
    spectrum = fft.rfft(raw - raw.mean(), seconds * rate, norm="forward")[: len(response)] * response
    first = round(offset * new_rate)
    if abs(shift := offset - first / new_rate) > 1e-9:
        spectrum *= np.exp(2j * np.pi * shift / seconds * np.arange(len(spectrum)))
    return np.asarray(fft.irfft(spectrum, seconds * new_rate, norm="forward")[first : first + count])
