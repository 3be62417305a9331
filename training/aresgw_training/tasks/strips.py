"""Labelled strips of strain for stream training, made on the fly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from aresgw.sensitivity import chirp_mass
from aresgw_training.recipe import Recipe, StreamSettings
from aresgw_training.simulation import glitches
from aresgw_training.simulation.population import Table, draw_population
from aresgw_training.simulation.waveforms import RINGDOWN_SECONDS, optimal_snr
from aresgw_training.tasks.bank import BANK_SECONDS, WaveformBank
from aresgw_training.tasks.noise import TrainingNoise, scaled_asd

_MIN_GAP = 0.4
_LOUD_SNR = (12.0, 120.0)
_LOPSIDED_SHARE = 0.5
"""Of loud signals, those dimmed in one detector. The sky gives too few to learn that they are no glitches."""
_LOPSIDED_SNR = 5.5
_LIGHT_MASSES = (7.0, 20.0)
_LIGHT_SNR_FACTOR = 1.6
"""A long chirp has to be this much louder before the network can learn from it."""


@dataclass
class Strip:
    """`background` is noise and glitches, from which the spectrum is estimated; `strain` adds the signals.

    `decoys` is the glitches alone.
    Signals are packed thousands of times more densely than in nature, so they would bias the estimate.
    Times are seconds from the first sample that whitening leaves.
    """

    background: NDArray[np.float32]
    strain: NDArray[np.float32]
    decoys: NDArray[np.float32]
    merger_times: NDArray[np.float64]
    snrs: NDArray[np.float64]
    decoy_times: list[float]


def _light_count(waveforms: int, settings: StreamSettings) -> int:
    """How many waveforms, at the end of the bank, are extra light systems."""
    return int(waveforms * settings.light_share)


def _detectable_sources(rng: np.random.Generator, count: int, settings: StreamSettings) -> Table:
    """The benchmark's population, weighted toward the inclinations and masses that fill the sensitive volume."""
    pool = draw_population(rng, 20 * count)
    cosine = np.cos(pool["inclination"])
    weights = (1 + 6 * cosine**2 + cosine**4) ** 1.5 * chirp_mass(
        pool["mass1"], pool["mass2"]
    ) ** settings.mass_power
    chosen = rng.choice(len(weights), count, p=weights / weights.sum())
    sources = {name: values[chosen] for name, values in pool.items()}
    heavier = np.where(rng.random(count) < settings.heavy_share, rng.uniform(1.2, 2.4, count), 1)
    masses = np.array([sources["mass1"], sources["mass2"]]) * heavier
    if light := _light_count(count, settings):
        masses[::-1, -light:] = np.sort(rng.uniform(*_LIGHT_MASSES, (2, light)), axis=0)
    return sources | {"mass1": masses[0], "mass2": masses[1]}


class StripMaker:
    """Noise with signals, and with decoys: glitches, and signals that the two detectors do not share."""

    def __init__(self, recipe: Recipe) -> None:
        self._settings, self._rate = recipe.stream, recipe.model.sample_rate
        self.noise = TrainingNoise(recipe.noise, self._rate)
        rng = np.random.default_rng([recipe.seed, 0])
        sources = _detectable_sources(rng, recipe.waveforms, recipe.stream)
        self.bank = WaveformBank(sources, self._rate, rng, favour_loud=True)
        self._first_light = recipe.waveforms - _light_count(recipe.waveforms, recipe.stream)
        self.frequencies = fft.rfftfreq(BANK_SECONDS * self._rate, 1 / self._rate)

    def make(
        self,
        rng: np.random.Generator,
        seconds: int,
        signal_rate: float,
        snr_floor: float,
        decoy_rate: float,
        held_out: bool = False,
    ) -> Strip:
        """A strip that is `seconds` long after whitening; the rates are per second."""
        background, spectra = self.noise.draw(rng, (seconds + 2) * self._rate, held_out)
        asd = scaled_asd(spectra, self.frequencies)
        drift = rng.normal(0, self._settings.drift * rng.random(), (2, 1))
        cycles = np.linspace(0, seconds / rng.uniform(8, 40), background.shape[1], dtype=np.float32)
        background *= 1 + drift * np.sin(2 * np.pi * (cycles + rng.random((2, 1), np.float32)))
        decoy_times = list(rng.uniform(0, seconds, rng.poisson(decoy_rate * seconds)))
        decoys = np.zeros_like(background)
        for time in decoy_times:
            self._add_decoy(rng, decoys, asd, time)
        background += decoys

        times = np.empty(0)
        if signal_rate:
            times = (
                np.cumsum(
                    _MIN_GAP + rng.exponential(1 / signal_rate - _MIN_GAP, int(seconds / _MIN_GAP))
                )
                - 0.3
            )
            times = times[times < seconds - 0.1]
        snrs = snr_floor * (1 - rng.random(len(times))) ** (-1 / 3)
        loud = rng.random(len(times)) < self._settings.loud_share
        snrs[loud] = np.exp(rng.uniform(np.log(_LOUD_SNR[0]), np.log(_LOUD_SNR[1]), loud.sum()))
        indices = rng.integers(len(self.bank), size=len(times))
        snrs[~loud & (indices >= self._first_light)] *= _LIGHT_SNR_FACTOR
        strain = background.copy()
        signals, firsts = self._signals(rng, indices, times)
        unscaled = optimal_snr(signals, asd, BANK_SECONDS)
        wanted = unscaled * (snrs / np.linalg.norm(unscaled, axis=-1))[:, None]
        for index in np.flatnonzero(loud & (rng.random(len(times)) < _LOPSIDED_SHARE)):
            weaker = wanted[index].argmin()
            if wanted[index, weaker] > _LOPSIDED_SNR:
                wanted[index, weaker] = glitches.log_uniform(
                    rng, _LOPSIDED_SNR, wanted[index, weaker]
                )
        signals *= (wanted / unscaled)[..., None]
        for signal, first in zip(fft.irfft(signals) * self._rate, firsts, strict=True):
            glitches.add_at(strain, signal, first)
        return Strip(
            background, strain, decoys, times, np.linalg.norm(wanted, axis=-1), decoy_times
        )

    def _signals(
        self, rng: np.random.Generator, indices: NDArray[np.int64], times: NDArray[np.float64]
    ) -> tuple[NDArray[np.complex64], list[int]]:
        """The bank's signals, placed to merge at `times`, and the sample of the strip at which each begins."""
        firsts, fractions = np.divmod((times + 1 + RINGDOWN_SECONDS - BANK_SECONDS) * self._rate, 1)
        return self.bank.observe(rng, indices, fractions / self._rate), [
            int(first) for first in firsts
        ]

    def _add_decoy(
        self,
        rng: np.random.Generator,
        strain: NDArray[np.float32],
        asd: NDArray[np.float32],
        time: float,
    ) -> None:
        """One decoy in one detector; sometimes an unrelated one in the other, further off than light travel allows."""
        detector = int(rng.integers(2))
        places = [(detector, time)]
        if rng.random() < 0.1:
            places.append((1 - detector, time + rng.choice([-1, 1]) * rng.uniform(0.04, 0.25)))
        for detector, time in places:
            snr = glitches.draw_snr(rng)
            if rng.random() < self._settings.lone_signal_share:
                signals, (first,) = self._signals(
                    rng, rng.integers(len(self.bank), size=1), np.array([time])
                )
                signal = signals[0, detector]
                snr = min(snr + 2, _LOUD_SNR[1])
                piece = (
                    fft.irfft(signal * snr / optimal_snr(signal, asd[detector], BANK_SECONDS))
                    * self._rate
                )
            else:
                piece = glitches.make_glitch(rng, glitches.TRAINING_FAMILIES, asd[detector], snr)
                first = round((time + 1 - glitches.GLITCH_SECONDS / 2) * self._rate)
            glitches.add_at(strain[detector], piece, first)
