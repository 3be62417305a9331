"""Candidates of known origin: simulated strain, put through the search itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from aresgw.candidates.result import SearchResult
from aresgw.followup.bank import RATE
from aresgw.followup.measurement import RECORD
from aresgw.pipeline import Search
from aresgw.scan.chunks import FLOOR_BELOW_DEFAULT
from aresgw.settings import Settings
from aresgw_engines.model_file import Model
from aresgw_training.model.search_model import ModelSpec
from aresgw_training.recipe import NoiseSettings, Recipe, StreamSettings
from aresgw_training.tasks.strips import Strip, StripMaker

Records = NDArray[Any]
"""Of the dtype `RECORD`."""

CANDIDATES_PER_DAY = 2000
_STRIP_SECONDS = 255
_REAL_STRIP_SECONDS = 46
"""Most public stretches last under a minute between an event and the end of its file."""
_SECONDS_PER_SEARCH = 4096
_STRIP_SPACING_SECONDS = 1000
_EVENTS_PER_SECOND = 0.2
_SNR_FLOOR = 5.5
_SAME_EVENT_SECONDS = 0.2
_SIGNALS = StreamSettings(
    mass_power=0.7,  # Between counting the benchmark's signals, and weighting them by volume.
    heavy_share=0,
    wide_share=0.05,
    light_share=0.03,
    light_snr_factor=1.2,
    loud_share=0.04,
    lone_signal_share=0.02,
    drift=0.04,
)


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


@dataclass(frozen=True)
class _Series:
    """In the form of a PyCBC series, which the search accepts."""

    values: NDArray[np.float32]
    start_time: float
    delta_t: float

    def numpy(self) -> NDArray[np.float32]:
        return self.values


class _Simulator:
    """Searches strips in batches. Each is a span of its own, at a made-up GPS time."""

    def __init__(self, model: Model, noise: NoiseSettings, seed: int, threads: int | None) -> None:
        self.model = replace(model, info=replace(model.info, second_stage=None))
        self._rate = max(RATE, model.info.sample_rate)
        spec = ModelSpec("stream", sample_rate=self._rate)  # type: ignore[arg-type]
        self._recipe = Recipe(seed, waveforms=4000, model=spec, noise=noise, stream=_SIGNALS)
        self._rng = np.random.default_rng([seed, 3])
        self._threads = threads

    def maker(self, real: bool = False, steady: bool = False, waveforms: int = 4000) -> StripMaker:
        noise = self._recipe.noise
        noise = replace(noise, pool_share=1.0) if real else replace(noise, pool=())
        stream = replace(_SIGNALS, drift=0) if steady else _SIGNALS
        return StripMaker(replace(self._recipe, noise=noise, stream=stream, waveforms=waveforms))

    def searches(
        self,
        label: str,
        maker: StripMaker,
        hours: float,
        seconds: int,
        rates: tuple[float, float],
        settings: Settings,
    ) -> Iterator[tuple[list[Strip], SearchResult]]:
        """`rates` are those of signals and of decoys, per second."""
        count = math.ceil(3600 * hours / seconds)
        per_search = _SECONDS_PER_SEARCH // seconds
        for first in tqdm(range(0, count, per_search), desc=label, disable=None, leave=False):
            strips = [
                maker.make(self._rng, seconds, rates[0], _SNR_FLOOR, rates[1])
                for _ in range(min(per_search, count - first))
            ]
            inputs = {
                name: [
                    _Series(strip.strain[row], _start(index) - 1, 1 / self._rate)
                    for index, strip in enumerate(strips)
                ]
                for row, name in enumerate(self.model.info.detectors)
            }
            with Search(inputs, self.model, settings, threads=self._threads) as search:
                yield strips, search.run()

    def find_floor(self, maker: StripMaker, hours: float) -> float:
        """And set the model's threshold so that every peak above that floor is measured."""
        settings = Settings(threshold=-1e6, network_only=True)
        results = [
            result
            for _, result in self.searches("Floor", maker, hours, _STRIP_SECONDS, (0, 0), settings)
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
        rates = (_EVENTS_PER_SECOND, 0.0) if signals else (0.0, _EVENTS_PER_SECOND)
        records = [np.empty(0, RECORD)]
        trials = 0
        for strips, result in self.searches(label, maker, hours, _STRIP_SECONDS, rates, Settings()):
            times = [
                _start(index) + time
                for index, strip in enumerate(strips)
                for time in (strip.merger_times if signals else strip.decoy_times)
            ]
            trials += len(times)
            apart = np.abs(result.candidates.time[:, None] - times).min(1, initial=np.inf)
            if (at_event := apart < _SAME_EVENT_SECONDS).any():
                records.append(result.candidates.measured[at_event])
        return Sample(np.concatenate(records), trials)


def _start(index: int) -> float:
    """The GPS time from which a strip's own times count; its strain begins a second earlier."""
    return float(_STRIP_SPACING_SECONDS * (index + 1))


def simulate_samples(
    model: Model, noise: NoiseSettings, hours: float, seed: int, threads: int | None = None
) -> Samples:
    """Search `hours` of Gaussian noise, and shorter times with signals, glitches and real noise."""
    simulator = _Simulator(model, noise, seed, threads)
    # Made first, so that a fault in the user's files shows before the long work.
    real = simulator.maker(real=True, steady=True, waveforms=1) if noise.pool else None
    quiet = simulator.maker(steady=True, waveforms=1)
    eventful = simulator.maker(waveforms=math.ceil(min(4000, 200 * hours)))
    floor = simulator.find_floor(quiet, max(hours / 6, 0.25))
    no_real = Sample(np.empty(0, RECORD), 0)
    return Samples(
        floor,
        real=simulator.noise("Real noise", real, hours / 3, _REAL_STRIP_SECONDS)
        if real
        else no_real,
        signals=simulator.events(eventful, hours / 4, signals=True),
        glitches=simulator.events(eventful, hours / 2, signals=False),
        gaussian=simulator.noise("Gaussian noise", quiet, hours, _STRIP_SECONDS),
    )
