"""The measured candidates of known origin that a fit learns from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.followup.measurement import RECORD
from aresgw.scan.chunks import FLOOR_BELOW_DEFAULT
from aresgw.settings import Settings
from aresgw_engines.model_file import Model
from aresgw_training.combination.simulator import (
    EVENTS_PER_SECOND,
    REAL_STRIP_SECONDS,
    STRIP_SECONDS,
    Simulator,
    at_times,
)
from aresgw_training.recipe import NoiseSettings
from aresgw_training.tasks.strips import StripMaker

Records = NDArray[Any]
"""Of the dtype `RECORD`."""

CANDIDATES_PER_DAY = 2000


@dataclass(frozen=True)
class Sample:
    """The measured candidates of one kind."""

    records: Records
    trials: float
    """What they came from: hours of noise, or the number of signals or of glitches."""


@dataclass(frozen=True)
class Samples:
    """All that a fit learns from."""

    floor: float
    """The network's log-odds that Gaussian noise passes `CANDIDATES_PER_DAY` times a day."""
    signals: Sample
    gaussian: Sample
    glitches: Sample
    real: Sample


class _Sampler(Simulator):
    def find_floor(self, maker: StripMaker, hours: float) -> float:
        """And set the model's threshold so that every peak above that floor is measured."""
        settings = Settings(threshold=-1e6, network_only=True)
        results = [
            result
            for _, result in self.searches("Floor", maker, hours, STRIP_SECONDS, (0, 0), settings)
        ]
        window = self.model.info.cluster_window_seconds
        peaks = np.concatenate([one.outputs.peaks(-np.inf, window).stat for one in results])
        expected = CANDIDATES_PER_DAY * sum(one.analysed_seconds for one in results) / 86400
        floor = round(float(np.quantile(peaks, 1 - expected / len(peaks))), 2)
        info = replace(self.model.info, threshold=floor + FLOOR_BELOW_DEFAULT)
        self.model = replace(self.model, info=info)
        return floor

    def noise(self, label: str, maker: StripMaker, hours: float, seconds: int) -> Sample:
        results = [
            one for _, one in self.searches(label, maker, hours, seconds, (0, 0), Settings())
        ]
        records = [one.candidates.measured for one in results if len(one.candidates)]
        analysed_hours = sum(one.analysed_seconds for one in results) / 3600
        return Sample(np.concatenate([np.empty(0, RECORD), *records]), analysed_hours)

    def events(self, maker: StripMaker, hours: float, signals: bool) -> Sample:
        """The candidates at signals, or else at glitches."""
        label = "Signals" if signals else "Glitches"
        rates = (EVENTS_PER_SECOND, 0.0) if signals else (0.0, EVENTS_PER_SECOND)
        records = [np.empty(0, RECORD)]
        trials = 0
        for strips, result in self.searches(label, maker, hours, STRIP_SECONDS, rates, Settings()):
            times = [strip.merger_times if signals else strip.decoy_times for strip in strips]
            trials += sum(map(len, times))
            if (at_event := at_times(result.candidates.time, times)).any():
                records.append(result.candidates.measured[at_event])
        return Sample(np.concatenate(records), trials)


def simulate_samples(
    model: Model, noise: NoiseSettings, hours: float, seed: int, threads: int | None = None
) -> Samples:
    """Search `hours` of Gaussian noise, and shorter times with signals, glitches and real noise."""
    unfitted = replace(model, info=replace(model.info, second_stage=None, reference=None))
    simulator = _Sampler(unfitted, noise, [seed, 3], threads)
    # Made first, so that a fault in the user's files shows before the long work.
    real = simulator.maker(real=True, steady=True, waveforms=1) if noise.pool else None
    quiet = simulator.maker(steady=True, waveforms=1)
    eventful = simulator.maker(waveforms=math.ceil(min(4000, 200 * hours)))
    floor = simulator.find_floor(quiet, max(hours / 6, 0.25))
    no_real = Sample(np.empty(0, RECORD), 0)
    return Samples(
        floor,
        real=simulator.noise("Real noise", real, hours / 3, REAL_STRIP_SECONDS)
        if real
        else no_real,
        signals=simulator.events(eventful, hours / 4, signals=True),
        glitches=simulator.events(eventful, hours / 2, signals=False),
        gaussian=simulator.noise("Gaussian noise", quiet, hours, STRIP_SECONDS),
    )
