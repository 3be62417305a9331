"""High-pass, resampling and sub-sample alignment, as one zero-phase filter."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from aresgw.strain.source import Samples

MARGIN_SECONDS = 0.42
"""The filter's reach. Beyond it the impulse response is below 1e-7 of its peak."""
_EDGE_WIDTH_HZ = 2.1
"""Band edges are error functions this wide, whose impulse response falls off as a Gaussian."""
_BELOW_NYQUIST_HZ = 8.0
"""Nearly four edge widths, which leaves 7e-5 of the amplitude at the Nyquist frequency."""
_BLOCK_SECONDS = 16
"""Transforms of this length stay in cache, and run four times faster than one long one."""


@functools.lru_cache(maxsize=8)
def _response(seconds: int, nyquist_hz: float, highpass_hz: float) -> Samples:
    frequencies = np.arange(int(seconds * nyquist_hz) + 1) / seconds
    response = special.ndtr((nyquist_hz - _BELOW_NYQUIST_HZ - frequencies) / _EDGE_WIDTH_HZ)
    if highpass_hz:
        response *= special.ndtr((frequencies - highpass_hz) / _EDGE_WIDTH_HZ)
    return np.asarray(response)


def condition(
    raw: Samples, rate: int, offset: float, count: int, new_rate: int, highpass: float
) -> Samples:
    """Filter one detector's strain, and sample it anew.

    Args:
        raw: (samples,). It must extend `MARGIN_SECONDS` beyond both ends of the result.
        rate: The sample rate of `raw`, in Hz.
        offset: Seconds from the first sample of `raw` to the first of the result.
        count: How many samples to return.
        new_rate: Their sample rate, in Hz.
        highpass: The frequency in Hz at which half of the amplitude passes; 0 for no high-pass.
    """
    unused = max(0, math.floor((offset - MARGIN_SECONDS) * rate))
    raw = raw[unused:]
    offset -= unused / rate

    # Overlap-save: blocks overlap by one second, which holds both margins.
    hop_seconds = min(_BLOCK_SECONDS - 1, math.ceil(count / new_rate))
    block_seconds = hop_seconds + 1
    padded = np.zeros((math.ceil(count / new_rate / hop_seconds) * hop_seconds + 1) * rate)
    # Taking out the mean keeps an offset from becoming a step where the samples end.
    np.subtract(raw[: len(padded)], raw.mean(), out=padded[: len(raw)])
    blocks = sliding_window_view(padded, block_seconds * rate)[:: hop_seconds * rate]

    response = _response(block_seconds, min(rate, new_rate) / 2, highpass)
    advance = np.exp(2j * np.pi * offset / block_seconds * np.arange(len(response)))
    spectra = fft.rfft(blocks, norm="forward")[:, : len(response)] * (response * advance)
    filtered = fft.irfft(spectra, block_seconds * new_rate, norm="forward")
    return np.asarray(filtered[:, : hop_seconds * new_rate].ravel()[:count])
