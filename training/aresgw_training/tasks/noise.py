"""Stretches of training noise: Gaussian on chosen spectra, or cut from real strain."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from aresgw_training.recipe import NoiseSettings
from aresgw_training.simulation.noise_pool import NoisePool
from aresgw_training.simulation.real_noise import RealNoise, measured_spectra
from aresgw_training.simulation.spectra import Spectrum, load_spectra, vary
from aresgw_training.tasks.bank import STRAIN_SCALE


class TrainingNoise:
    """Draws (2, samples) of scaled noise with the spectrum of each detector."""

    def __init__(self, settings: NoiseSettings, sample_rate: int) -> None:
        self._settings = settings
        self._rate = sample_rate
        self._choices = load_spectra(Path(settings.spectra) if settings.spectra else None)
        self._real = None
        if settings.real:
            self._real = RealNoise([Path(path) for path in settings.real], sample_rate)

        self._pool = None
        if settings.pool:
            self._pool = NoisePool(list(settings.pool), sample_rate, settings.pool_events)

    def draw_from_pool(
        self, rng: np.random.Generator, samples: int
    ) -> tuple[NDArray[np.float32], list[Spectrum]] | None:
        """Like `draw`, as often as the pool's share; None the other times."""
        if self._pool is None or rng.random() >= self._settings.pool_share:
            return None
        strain = self._pool.draw(rng, samples)
        return (strain * STRAIN_SCALE).astype(np.float32), measured_spectra(strain, self._rate)

    def spectra(self, rng: np.random.Generator) -> list[Spectrum]:
        """One spectrum per detector."""
        if not self._settings.vary_spectra:
            return [choices[rng.integers(len(choices))] for choices in self._choices]
        pool = [spectrum for choices in self._choices for spectrum in choices]
        return [vary(pool[index], rng) for index in rng.integers(len(pool), size=2)]

    def draw(
        self, rng: np.random.Generator, samples: int, held_out: bool
    ) -> tuple[NDArray[np.float32], list[Spectrum]]:
        """If `held_out`, real noise comes from a part of the data that training never sees."""
        if self._real is not None and rng.random() < self._settings.real_share:
            strain = self._real.draw(rng, samples, held_out, self._settings.replace_l1)
            return (strain * STRAIN_SCALE).astype(np.float32), self._real.spectra(strain)
        spectra = self.spectra(rng)
        frequencies = fft.rfftfreq(samples, 1 / self._rate)
        amplitude = scaled_asd(spectra, frequencies) * np.float32(np.sqrt(samples * self._rate) / 2)
        white = rng.standard_normal((2, 2 * len(frequencies)), np.float32).view(np.complex64)
        return fft.irfft(white * amplitude, samples), spectra


def scaled_asd(spectra: list[Spectrum], frequencies: NDArray[np.floating]) -> NDArray[np.float32]:
    """Amplitude spectra, (detectors, bins), in the units of the training data."""
    return np.array([spectrum.asd(frequencies) * STRAIN_SCALE for spectrum in spectra], np.float32)
