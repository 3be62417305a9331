"""Signs that samples are not detector strain."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from aresgw.intervals import runs
from aresgw.strain.source import Samples

_CONSTANT_RUN = 8
_ABSURD_RATIO = 1e8
_MAX_RUNS = 1000
_STRAIGHT_RUN = 64
_FLOAT32_ROUNDING = 2.5e-7
_LEVEL_RATIO = 100
"""The two detectors' noise has never differed by a tenth of this while both observed."""


def _straight_runs(values: Samples) -> list[tuple[int, int]]:
    """Start and stop of each long run of samples on a sloping line, as in an interpolated gap."""

    def straight(series: Samples) -> NDArray[np.bool_]:
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(series)
            scale = np.abs(series[1:-1]) + np.abs(steps[1:])
            return (np.abs(np.diff(steps)) <= _FLOAT32_ROUNDING * scale) & (steps[1:] != 0)

    # Every such run shows in this sample, which is far quicker to test.
    coarse = straight(values[:: _STRAIGHT_RUN // 4])
    if not (coarse[1:] & coarse[:-1]).any():
        return []
    found = runs(straight(values)).tolist()
    return [(first, stop + 2) for first, stop in found if stop + 2 - first >= _STRAIGHT_RUN]


def bad_samples(values: Samples) -> list[tuple[int, int, str]]:
    """Start, stop and cause of each run of samples that must be cut out."""
    probe = np.abs(values[::61])
    probe = probe[np.isfinite(probe) & (probe > 0)]
    # A low quantile, so that a fill value such as -9999 is caught even where it covers most of the
    # data.
    limit = (
        _ABSURD_RATIO * np.partition(probe, len(probe) // 20)[len(probe) // 20]
        if len(probe)
        else 1e300
    )
    found: list[tuple[int, int, str]] = []
    if not -limit <= values.min(initial=0) <= values.max(initial=0) <= limit:
        magnitude = np.abs(values)
        finite = np.isfinite(values)
        found += [(first, stop, "NaN samples") for first, stop in runs(~finite).tolist()]
        found += [
            (first, stop, "absurdly large samples")
            for first, stop in runs(finite & (magnitude > limit)).tolist()
        ]
    sample = values[:: _CONSTANT_RUN // 2]  # Every long run has two neighbours in it.
    if (sample[1:] == sample[:-1]).any():
        spans = runs(values[1:] == values[:-1])
        long = spans[spans[:, 1] - spans[:, 0] >= _CONSTANT_RUN - 1].tolist()
        found += [(first, stop + 1, "zero-filled or constant samples") for first, stop in long]
    found += [(*run, "samples on a straight line") for run in _straight_runs(values)]
    if len(found) > _MAX_RUNS:
        return [(min(found)[0], max(stop for _, stop, _ in found), found[0][2])]
    return found


def same_series(first: NDArray[np.floating], second: NDArray[np.floating]) -> bool:
    """Whether two whitened series are copies, up to scale and sign.

    Signs ignore how loud a shared signal is.
    """
    return bool(abs(np.mean(np.signbit(first) == np.signbit(second)) - 0.5) > 0.4)


def spectrum_remark(values: NDArray[np.floating], rate: int, top_frequency: float) -> str | None:
    """What is wrong with the colour of conditioned strain, (samples,), if anything.

    A detector's power is at least 2.5 times higher at 25 Hz than at 150 Hz, and about level from
    there to 500 Hz.
    """
    seconds = min(len(values) // rate, 16)
    segments = values[: seconds * rate].reshape(seconds, rate)
    segments = segments / (np.abs(segments).max() or 1) * np.hanning(rate)
    power = np.median(np.abs(fft.rfft(segments)) ** 2, axis=0)  # In 1 Hz bins.
    top = int(min(top_frequency, 480))
    low, middle, high = (
        np.median(band) for band in (power[21:30], power[100:200], power[top - 30 : top])
    )
    if min(low, high) < 1e-2 * middle:
        return "looks band-passed, which distorts whitening. Give the unfiltered strain."
    if low < 2.5 * middle:
        return (
            "looks already whitened, or is not strain. It is whitened again; "
            "give the raw strain if you have it."
        )
    if high < 0.45 * middle or np.median(power[100:200]) < 1e-18 * power.max():
        return "has a spectrum unlike a detector's, so it may not be strain. Check the channel."
    return None


def level_remark(strain: NDArray[np.floating], rate: int) -> str | None:
    """A note if H1 and L1, (2, samples) conditioned, are too unlike in size to both be strain."""
    spectra = np.abs(fft.rfft(strain[:, :rate] * np.hanning(rate)))
    hanford, livingston = np.median(spectra[:, 100:200], axis=1)
    if max(hanford, livingston) < _LEVEL_RATIO * min(hanford, livingston):
        return None
    return (
        f"differ over {_LEVEL_RATIO} times in size. Unless they were scaled apart on purpose, "
        "one of them is not strain: check the channels."
    )
