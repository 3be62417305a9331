"""High-pass, resampling and sub-sample alignment, as one zero-phase filter."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from aresgw.strain.source import Samples

MARGIN_SECONDS = 0.42
"""The filter's reach. Beyond it the impulse response is below 1e-7 of its peak."""
_EDGE_WIDTH = 2.1
"""Hz. Band edges are error functions, whose impulse response falls off as a Gaussian."""
_BELOW_NYQUIST = 8.0
_BLOCK_SECONDS = 16
"""Blocks overlap by 1 s. Transforms of this length stay in cache, and run four times faster than one long one."""


@functools.lru_cache(maxsize=8)
def _response(seconds: int, top: float, highpass: float) -> Samples:
    frequencies = np.arange(int(seconds * top) + 1) / seconds
    response = special.ndtr((top - _BELOW_NYQUIST - frequencies) / _EDGE_WIDTH)
    if highpass:
        response *= special.ndtr((frequencies - highpass) / _EDGE_WIDTH)
    return np.asarray(response)


def condition(
    raw: Samples, rate: int, offset: float, count: int, new_rate: int, highpass: float
) -> Samples:
    """`count` samples at `new_rate`, the first of them `offset` seconds after the first of `raw`.

    `raw` must extend `MARGIN_SECONDS` beyond both ends of the result.
    """
    unused = max(0, math.floor((offset - MARGIN_SECONDS) * rate))
    raw, offset = raw[unused:], offset - unused / rate
    hop = min(_BLOCK_SECONDS - 1, math.ceil(count / new_rate))
    padded = np.zeros((math.ceil(count / new_rate / hop) * hop + 1) * rate)
    # Taking out the mean keeps an offset from becoming a step where the samples end.
    np.subtract(raw[: len(padded)], raw.mean(), out=padded[: len(raw)])
    blocks = sliding_window_view(padded, (hop + 1) * rate)[:: hop * rate]
    response = _response(hop + 1, min(rate, new_rate) / 2, highpass)
    advance = np.exp(2j * np.pi * offset / (hop + 1) * np.arange(len(response)))
    spectra = fft.rfft(blocks, norm="forward")[:, : len(response)] * (response * advance)
    return np.asarray(
        fft.irfft(spectra, (hop + 1) * new_rate, norm="forward")[:, : hop * new_rate].ravel()[
            :count
        ]
    )
