"""What a report shows of one detection: Q-transforms, and the two detectors' traces matched."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.candidates.detection import Detection
from aresgw.looking.browser import StrainBrowser
from aresgw.looking.surroundings import TRACE_RATE, look_at, shift_label

COLOURS = {"H1": "#ee0000", "L1": "#4ba6ff"}
"""The colours in which the field draws the two detectors."""
CLOSE_UP = (-0.5, 0.2)
"""Seconds around the merger that the Q-transforms cover."""
TRACES = (-0.22, 0.08)
"""Seconds around the merger that the traces cover."""
ENERGY_RANGE = (15.0, 100.0)
"""Limits on the top of a colour scale, so that noise stays dark and a glitch hides little."""

_FREQUENCIES = np.geomspace(22, 400, 96)
_Q = 8
_TRACE_BAND = (30, 300)
"""Hz, where mergers are loudest."""


def import_time_series() -> Any:
    """gwpy's TimeSeries class. The first call takes seconds, so close-ups do without it."""
    import matplotlib

    with matplotlib.rc_context():  # Importing gwpy would restyle every later figure.
        from gwpy.timeseries import TimeSeries
    return TimeSeries


@dataclass(frozen=True)
class CloseUp:
    """The whitened strain around one time, ready to draw."""

    times: NDArray[np.float64]
    """Seconds from the detection."""
    traces: NDArray[np.float64]
    """(2, times): band-passed H1, and L1 after `delay` and `sign`, in sigmas of the noise."""
    delay: float
    """Seconds by which the signal reaches L1 later."""
    sign: int
    frequencies: NDArray[np.float64]
    """In Hz, evenly spaced in their logarithm."""
    energy: NDArray[np.float64]
    """(2, steps over `CLOSE_UP`, frequencies): the Q-transforms' normalized energy."""

    @property
    def l1_label(self) -> str:
        """Says what was done to the L1 trace."""
        return shift_label("L1", -self.delay, self.sign)


def make_close_up(
    browser: StrainBrowser, time: float, detection: Detection | None = None
) -> CloseUp:
    """The close-up at GPS `time`. Where there is no strain, it holds zeros.

    The detectors are aligned on the `detection`'s template, or else on the one that fits best.
    """
    around = look_at(browser, time, detection)
    delay, sign = around.alignment(_TRACE_BAND)
    times = np.arange(*TRACES, 1 / TRACE_RATE)
    traces = np.zeros((len(COLOURS), len(times)))
    energies = {name: one.energy(CLOSE_UP, _FREQUENCIES, _Q) for name, one in around.views.items()}
    blank = np.zeros_like(next(iter(energies.values()), _FREQUENCIES[None]))
    for trace, name, shift, factor in zip(traces, COLOURS, (0, delay), (1, sign), strict=True):
        if view := around.views.get(name):
            passed = np.nan_to_num(view.whitened(_TRACE_BAND))
            trace[:] = factor * np.interp(times + shift, view.times, passed)
    energy = np.array([energies.get(name, blank) for name in COLOURS], np.float64)
    return CloseUp(times, traces, delay, sign, _FREQUENCIES.copy(), energy)
