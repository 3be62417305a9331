"""The final statistic: one log-odds from the network and the matched filter."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.followup.measurement import saturation
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS, ModelInfo

_NETWORK_CEILING = 12.0
"""Above this the network says only that a signal is obvious."""
_USUAL_SNR = 7.0


@dataclass(frozen=True)
class Combination:
    """The numbers that `aresgw-fit` finds for one model, and stores in its file."""

    bias: float
    """Set so that the model's threshold means one false alarm an hour."""
    network: float
    """The weight of the network's log-odds."""
    coherent: float
    """The weight of the evidence for a signal in both detectors, over that for its rivals."""
    alone_odds: float
    """One rival's log prior odds against Gaussian noise: a chirp in one detector alone."""
    glitch_odds: float
    """Those of the other rival, a blip."""
    chi2: float
    """The weight of a reduced chi-squared's excess over `chi2_allowed`."""
    chi2_allowed: float
    drift: float
    """The weight of the logarithm of each detector's drift, which the network does not correct."""
    loudness: float
    """The weight of the logarithm of the lesser SNR. It orders signals whose evidence saturates."""
    floor: float
    """Peaks of the network above these log-odds are candidates: about 2000 a day in noise."""
    screen: float
    """A candidate whose network log-odds plus screen are below this is hopeless."""
    unchecked: float
    """The statistic of a typical hopeless candidate."""

    @classmethod
    def of(cls, info: ModelInfo) -> "Combination | None":
        """A model's own; None if it has none, and ranks by its network."""
        if info.second_stage is None:
            return None
        try:
            found = cls(**info.second_stage)
            if not all(map(math.isfinite, astuple(found))):
                raise ValueError
        except (TypeError, ValueError) as error:
            raise InputError(
                "The model's second stage is damaged. Run aresgw-fit again."
            ) from error
        return found

    def statistic(self, measured: NDArray[Any]) -> NDArray[np.float64]:
        """Of candidates that were measured, given as `measurement.RECORD`."""
        lesser_snr = np.minimum(measured["snr_H1"], measured["snr_L1"])
        stat = (
            self.bias
            + self.network * np.minimum(measured["network_stat"], _NETWORK_CEILING)
            + self.coherent * measured["coherent"]
            + self.loudness * np.log(np.maximum(lesser_snr / _USUAL_SNR, 1))
        )
        for name in DETECTORS:
            # The noise hypothesis: Gaussian, or with a chirp or a blip in this detector alone.
            chirp = measured[f"alone_{name}"] + self.alone_odds
            blip = measured[f"glitch_{name}"] + self.glitch_odds
            stat -= self.coherent * np.logaddexp(0, np.logaddexp(chirp, blip))
            # A template's own error adds to chi-squared as SNR squared, so that saturates too.
            chi2 = 1 + (measured[f"chi2_{name}"] - 1) * saturation(measured[f"snr_{name}"]) ** 2
            stat -= self.chi2 * np.maximum(chi2 - self.chi2_allowed, 0)
            stat -= self.drift * np.log(measured[f"drift_{name}"])
        return np.asarray(stat)

    def without_check(self, network_stat: NDArray[np.floating]) -> NDArray[np.floating]:
        """The statistic of peaks that were not measured: in the network's order, and all low."""
        return self.unchecked + np.minimum(network_stat - self.floor, 1)
