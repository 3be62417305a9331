"""Signs that strain is a copy: of its own earlier seconds, or of the other detector's."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from aresgw.intervals import runs
from aresgw.strain.source import Samples

_PROBES_PER_SECOND = 64
"""Feeds repeat whole frames or buffers, whose lengths are multiples of 1/64 s."""
_SHORTEST_REPEAT_SECONDS = 1 / 8
_MOST_LAGS = 16
_PRECISION = 1e-5
"""Of the usual step between probes. A filter applied after the repeat leaves it this exact."""
_BLOCK_SECONDS = 4
_MOST_BLOCKS = 24
_COPY_CORRELATION = 0.8


def repeated_runs(values: Samples, rate: int) -> list[tuple[int, int, int]]:
    """The start, the stop and the lag, in samples, of each run that repeats earlier samples."""
    stride = rate // math.gcd(rate, _PROBES_PER_SECOND)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.nan_to_num(np.diff(values[::stride]), posinf=0, neginf=0)
    sizes = np.abs(steps[steps != 0])
    if len(sizes) < 8:
        return []
    tolerance = _PRECISION * float(np.median(sizes))
    # Noise never takes the same three steps twice. Places that take the same first step are found
    # by sorting it, which is quick.
    places = np.flatnonzero(np.abs(np.diff(steps[:-1])) > 10 * tolerance)
    marks = np.rint(steps[places] / tolerance).clip(-1e9, 1e9).astype(np.int64)
    places = np.sort(marks * len(steps) + places) % len(steps)
    earlier, later = places[:-1], places[1:]
    is_twin = (
        sum(np.abs(steps[earlier + step] - steps[later + step]) for step in range(3))
        < 3 * tolerance
    )
    is_twin &= earlier < later
    lags, counts = np.unique((later - earlier)[is_twin], return_counts=True)

    found = []
    for lag in (stride * lags[counts > 1][:_MOST_LAGS]).tolist():
        with np.errstate(invalid="ignore", over="ignore"):
            is_same = np.abs(values[lag:] - values[:-lag]) <= tolerance
        found += [
            (first + lag, stop + lag, lag)
            for first, stop in runs(is_same).tolist()
            if stop - first >= _SHORTEST_REPEAT_SECONDS * rate
            and np.ptp(values[first:stop]) > 100 * tolerance
        ]
    return found


def same_series(first: NDArray[np.floating], second: NDArray[np.floating], rate: int = 512) -> bool:
    """Whether two whitened series are copies, up to scale, phase and a shift of up to 0.5 s.

    They are clipped, so that a loud signal in both counts only for as long as it lasts.
    """
    length = min(_BLOCK_SECONDS * rate, first.size)
    pair = np.stack([np.ravel(one)[: one.size // length * length] for one in (first, second)])
    blocks = pair.reshape(2, -1, length)
    blocks = blocks[:, :: 1 + blocks.shape[1] // _MOST_BLOCKS]
    limit = 3 * np.median(np.abs(blocks[..., ::8]), axis=-1, keepdims=True)
    blocks = np.clip(blocks, -limit, limit)
    spectra = fft.rfft(blocks / (np.linalg.norm(blocks, axis=-1, keepdims=True) + 1e-30))
    # Without the negative frequencies this is the envelope, which hardly depends on the phase.
    correlation = 2 * np.abs(fft.ifft(spectra[0] * spectra[1].conj(), length)).max(-1)
    return bool(np.count_nonzero(correlation > _COPY_CORRELATION) >= min(3, len(correlation)))
