"""Measuring a fitted model's reference background, and its density of signals."""

from dataclasses import dataclass, replace

import numpy as np

from aresgw.candidates.reference import COUNTED_SNR, Floats, Reference
from aresgw.scan.chunks import FLOOR_BELOW_DEFAULT
from aresgw.settings import Settings
from aresgw_engines.errors import InputError
from aresgw_engines.model_file import Model
from aresgw_training.combination.simulator import (
    EVENTS_PER_SECOND,
    REAL_STRIP_SECONDS,
    SIGNALS,
    STRIP_SECONDS,
    Simulator,
    at_times,
)
from aresgw_training.recipe import NoiseSettings
from aresgw_training.tasks.strips import StripMaker

_GLITCHES_PER_SECOND = 2 / 60
"""One a minute in each detector, as in the worse months of O3."""
_SNR_FLOOR = 4.5
"""Noise seldom lifts a weaker signal to a candidate."""
_POPULATION = replace(SIGNALS, loud_share=0, light_share=0, lone_signal_share=0)
_REAL_SHARE = 1 / 15
"""Of the simulated live time. There is little real noise, so more pairings would add nothing."""
_SIGNAL_HOURS_PER_DAY = 0.25
_TAIL_EVENTS = 30
"""Beyond this many loudest events, the density of noise is an exponential fitted to them."""
_ABOVE_THRESHOLD = np.r_[np.arange(-FLOOR_BELOW_DEFAULT, 10, 0.25), np.geomspace(10, 200, 30)]


@dataclass(frozen=True)
class Events:
    """Clustered candidates of one origin."""

    stats: Floats
    seconds: float
    """The time in which so many would occur."""

    def count(self, at: Floats) -> Floats:
        """How many are at least as loud."""
        return np.asarray(len(self.stats) - np.searchsorted(np.sort(self.stats), at), np.float64)


def _log_noise_density(noise: Events, at: Floats) -> Floats:
    """Per second and unit of the statistic, from an exponential through the louder events."""
    starts = np.minimum(at, np.sort(noise.stats)[-_TAIL_EVENTS:][0])
    scales = np.array([np.mean(noise.stats[noise.stats >= one] - one) for one in starts])
    return np.asarray(np.log(noise.count(starts) / noise.seconds / scales) - (at - starts) / scales)


def _log_signal_density(signals: Events, at: Floats) -> Floats:
    """In the same unit. It falls slowly, so wide bins serve."""
    widths = 1 + 0.2 * (at - at[0])
    low, high = np.maximum(at - widths, at[0]), at + widths
    inside = np.maximum(signals.count(low) - signals.count(high), 0.5)
    return np.asarray(np.log(inside / (high - low) / signals.seconds))


def make_reference(simulated: Events, real: Events, signals: Events, threshold: float) -> Reference:
    """At each value of the statistic, whichever noise is the more frequent counts."""
    if min(len(simulated.stats), len(signals.stats)) < _TAIL_EVENTS:
        raise InputError("Too few candidates for a reference background. Raise --reference-days.")
    at = threshold + _ABOVE_THRESHOLD
    # As in the time slides, a detection counts as one more event, so that no rate is zero.
    rates = (simulated.count(at) + 1) / simulated.seconds
    noise_density = _log_noise_density(simulated, at)
    if len(real.stats) >= _TAIL_EVENTS:
        rates = np.maximum(rates, real.count(at) / real.seconds)
        noise_density = np.maximum(noise_density, _log_noise_density(real, at))
    odds = np.maximum.accumulate(_log_signal_density(signals, at) - noise_density)
    return Reference(
        stats=at.round(3).tolist(),
        rates=[float(f"{rate:.4g}") for rate in rates],
        signal_odds=odds.round(3).tolist(),
        loudest=round(float(np.r_[simulated.stats, real.stats].max()), 3),
        simulated_seconds=round(simulated.seconds),
        real_seconds=round(real.seconds),
    )


def slid_events(
    simulator: Simulator,
    label: str,
    maker: StripMaker,
    days: float,
    strip: int,
    glitches: float,
    network_only: bool = False,
) -> Events:
    """The events in at least `days` of time slides of strips of `strip` seconds.

    The strips hold `glitches` decoys a second.
    """
    slides = int((strip - 2) / simulator.model.info.slide_step_seconds) - 2
    hours = 24 * days / slides * (1 + 2 / strip)  # The ends of a strip are not analysed.
    settings = Settings(time_slides=slides, network_only=network_only)
    stats = []
    seconds = 0.0
    for _, result in simulator.searches(label, maker, hours, strip, (0, glitches), settings):
        assert result.background
        stats.append(result.cluster(result.background.triggers, result.floor).stat)
        seconds += result.background.live_time
    return Events(np.concatenate(stats).astype(np.float64), seconds)


def _signals(simulator: Simulator, maker: StripMaker, hours: float) -> Events:
    stats = []
    counted = 0
    rates = (EVENTS_PER_SECOND, _GLITCHES_PER_SECOND)
    for strips, result in simulator.searches(
        "Signals", maker, hours, STRIP_SECONDS, rates, Settings(), _SNR_FLOOR
    ):
        found = result.cluster(result.candidates, result.floor)
        stats.append(found.stat[at_times(found.time, [strip.merger_times for strip in strips])])
        counted += sum(int(np.sum(strip.snrs > COUNTED_SNR)) for strip in strips)
    return Events(np.concatenate(stats).astype(np.float64), 86400.0 * counted)


def simulate_events(
    model: Model, noise: NoiseSettings, days: float, seed: int, threads: int | None = None
) -> tuple[Events, Events, Events]:
    """Slid simulated noise with glitches, slid real noise, and signals at one merger a day."""
    simulator = Simulator(model, noise, [seed, 4], threads, _POPULATION)
    real = Events(np.empty(0), 0)
    if noise.pool:
        maker = simulator.maker(real=True, steady=True, waveforms=1)
        real_days = days * _REAL_SHARE
        real = slid_events(simulator, "Real noise", maker, real_days, REAL_STRIP_SECONDS, 0)
    hours = max(_SIGNAL_HOURS_PER_DAY * days, 0.25)
    maker = simulator.maker(waveforms=int(min(4000, 800 * hours)))
    signals = _signals(simulator, maker, hours)
    return (
        slid_events(simulator, "Slides", maker, days, STRIP_SECONDS, _GLITCHES_PER_SECOND),
        real,
        signals,
    )
