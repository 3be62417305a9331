"""Signs that samples are not detector strain."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from aresgw.intervals import runs
from aresgw.strain.source import Samples

_CONSTANT_RUN = 8
_ABSURD_RATIO = 1e8
_MAX_RUNS = 1000


def bad_samples(values: Samples) -> list[tuple[int, int, str]]:
    """Start, stop and cause of each run of samples that must be cut out."""
    magnitude = np.abs(values)
    probe = magnitude[::61]
    probe = probe[np.isfinite(probe) & (probe > 0)]
    # A low quantile, so that a fill value such as -9999 is caught even where it covers most of the
    # data.
    limit = (
        _ABSURD_RATIO * np.partition(probe, len(probe) // 20)[len(probe) // 20]
        if len(probe)
        else 1e300
    )
    found: list[tuple[int, int, str]] = []
    if not magnitude.max(initial=0) <= limit:
        finite = np.isfinite(values)
        found += [(first, stop, "NaN samples") for first, stop in runs(~finite).tolist()]
        found += [
            (first, stop, "absurdly large samples")
            for first, stop in runs(finite & (magnitude > limit)).tolist()
        ]
    repeats = values[1:] == values[:-1]
    if np.count_nonzero(repeats) >= _CONSTANT_RUN - 1:
        spans = runs(repeats)
        long = spans[spans[:, 1] - spans[:, 0] >= _CONSTANT_RUN - 1].tolist()
        found += [(first, stop + 1, "zero-filled or constant samples") for first, stop in long]
    return (
        found
        if len(found) <= _MAX_RUNS
        else [(min(found)[0], max(run[1] for run in found), found[0][2])]
    )


def same_series(first: NDArray[np.floating], second: NDArray[np.floating]) -> bool:
    """Whether two whitened series are copies, up to scale and sign.

    Signs ignore how loud a shared signal is.
    """
    return bool(abs(np.mean(np.signbit(first) == np.signbit(second)) - 0.5) > 0.4)


def spectrum_remark(values: NDArray[np.floating], rate: int, top_frequency: float) -> str | None:
    """What is wrong with the colour of conditioned strain, if anything."""
    seconds = min(len(values) // rate, 16)
    segments = (
        values[: seconds * rate].reshape(seconds, rate)
        / np.abs(values[:rate]).max()
        * np.hanning(rate)
    )
    power = np.median(np.abs(fft.rfft(segments)) ** 2, axis=0)
    top = int(min(top_frequency, 480))
    low, middle, high = (
        np.median(power[band]) for band in (slice(21, 30), slice(100, 200), slice(top - 30, top))
    )
    if min(low, high) < 1e-2 * middle:
        return "looks band-passed, which distorts whitening. Give the unfiltered strain."
    if low < 2.5 * middle:
        return "looks already whitened, and is whitened again. Give the raw strain if you have it."
    return None
