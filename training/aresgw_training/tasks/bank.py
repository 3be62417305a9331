"""A bank of ready-made waveforms, from which training draws signals with fresh sky positions and phases."""

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from aresgw_training.simulation.population import Table, draw_population, row
from aresgw_training.simulation.waveforms import antenna_response, polarizations, project

BANK_SECONDS = 4
STRAIN_SCALE = 2.0**72
"""Training data is strain times this, which keeps its square within float32."""
_SKY_POSITIONS = 20_000


class WaveformBank:
    """Polarizations of `sources` over 4 s, and a pool of antenna responses.

    With `favour_loud`, a sky position is drawn in proportion to the volume seen in that direction.
    """

    def __init__(
        self, sources: Table, sample_rate: int, rng: np.random.Generator, favour_loud: bool
    ) -> None:
        self.sources = sources
        count = len(sources["mass1"])
        self.waves = np.empty((count, 2, BANK_SECONDS * sample_rate // 2 + 1), np.complex64)
        for index in tqdm(range(count), desc="Waveforms", disable=None, leave=False):
            self.waves[index] = (
                polarizations(row(sources, index), BANK_SECONDS, sample_rate) * STRAIN_SCALE
            )
        sky = draw_population(rng, _SKY_POSITIONS)
        patterns, delays = zip(
            *(antenna_response(row(sky, i), 1.24e9) for i in range(_SKY_POSITIONS)), strict=True
        )
        self._patterns, self._delays = np.array(patterns), np.array(delays)
        volume = np.square(self._patterns).sum((1, 2)) ** (1.5 if favour_loud else 0)
        self._sky_cumulative = np.cumsum(volume) / volume.sum()

    def __len__(self) -> int:
        return len(self.waves)

    def observe(
        self, rng: np.random.Generator, indices: NDArray[np.integer], later: NDArray[np.float64]
    ) -> NDArray[np.complex64]:
        """Fourier-domain signals, (count, detectors, bins), that reach the geocentre 3.5 s plus `later` in."""
        sky = np.searchsorted(self._sky_cumulative[:-1], rng.random(len(indices)))
        signals = project(
            self.waves[indices],
            self._patterns[sky],
            self._delays[sky] + later[:, None],
            BANK_SECONDS,
        )
        phase = np.exp(2j * np.pi * rng.random((len(indices), 1, 1))).astype(np.complex64)
        return np.asarray(signals * phase)
