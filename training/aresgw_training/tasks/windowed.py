"""The paper's training: balanced batches of 1 s windows, with a curriculum on its empirical SNR."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import fft
from torch import Tensor

from aresgw.sensitivity import chirp_mass
from aresgw_engines.errors import InputError
from aresgw_training.model.search_model import SearchModel
from aresgw_training.model.whitening import WindowedWhitening
from aresgw_training.recipe import Recipe
from aresgw_training.simulation.glitches import add_at
from aresgw_training.simulation.population import Table, draw_population
from aresgw_training.simulation.waveforms import RINGDOWN_SECONDS
from aresgw_training.tasks.bank import BANK_SECONDS, WaveformBank
from aresgw_training.tasks.noise import TrainingNoise
from aresgw_training.tasks.task import VALIDATION_STREAM, Batch, Task, ValidationScores

RATE = 2048
SLICE = 8704
MERGER_RANGE = (0.625, 0.825)
"""Seconds from the start of the uncropped window."""
_REGULARIZATION = 1e-6
_VALIDATION_BATCH = 64
_VALIDATION_SNR = 3.63
_POOL = 500_000
_MIN_STAGE_WAVEFORMS = 100
"""Only one source in 4500 is loud enough for the paper's first stage, so a thin stage gets more draws."""


def empirical_snr(sources: Table) -> NDArray[np.float64]:
    """The paper's estimate from distance, chirp mass and inclination alone."""
    mass = chirp_mass(sources["mass1"], sources["mass2"])
    return np.asarray(
        1261
        / sources["distance"]
        * mass ** (5 / 7)
        * (0.7 + 0.3 * np.cos(2 * sources["inclination"]))
    )


def regularized_cross_entropy(log_odds: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy of probabilities squeezed into [1e-6, 1 - 1e-6], which keeps it finite."""
    right = torch.sigmoid(torch.where(labels, log_odds, -log_odds))
    return -torch.log(_REGULARIZATION + (1 - 2 * _REGULARIZATION) * right).mean()


class WindowedTask(Task):
    """Half of each batch holds a merger; each window is whitened with the spectrum of its own 4.25 s slice."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._recipe, self._noise = recipe, TrainingNoise(recipe.noise, RATE)
        rng = np.random.default_rng([recipe.seed, 0])
        pool = draw_population(rng, _POOL)
        snr, stages = empirical_snr(pool), []
        for epochs, low, high in recipe.windowed.curriculum:
            if not len(allowed := np.flatnonzero((snr >= low) & (snr <= high))):
                raise InputError(
                    f"No source has an empirical SNR from {low:g} to {high:g}. Widen that curriculum stage."
                )
            count = max(_MIN_STAGE_WAVEFORMS, np.count_nonzero(allowed < recipe.waveforms))
            stages += [allowed[:count]] * min(epochs, recipe.windowed.epochs)
        stages += [np.arange(recipe.waveforms)] * (recipe.windowed.epochs - len(stages))
        used = np.unique(np.concatenate(stages))
        self._epochs = [np.searchsorted(used, stage) for stage in stages]
        self._validation_pool = np.flatnonzero(snr[used] >= min(_VALIDATION_SNR, snr[used].max()))
        self._bank = WaveformBank(
            {name: values[used] for name, values in pool.items()}, RATE, rng, favour_loud=False
        )

    def waveforms_at(self, progress: float) -> NDArray[np.intp]:
        """The waveforms that the curriculum allows."""
        return self._epochs[int(progress * self._recipe.windowed.epochs)]

    def _windows(
        self,
        model: SearchModel,
        rng: np.random.Generator,
        count: int,
        waveforms: NDArray[np.intp],
        held_out: bool,
    ) -> Tensor:
        """Whitened (count, 2, 2048); the first windows each hold one of the waveforms."""
        whitening = model.whitening
        assert isinstance(whitening, WindowedWhitening)
        slices = np.stack([self._noise.draw(rng, SLICE, held_out)[0] for _ in range(count)])
        starts = rng.integers(SLICE - whitening.WINDOW + 1, size=count)
        mergers = starts[: len(waveforms)] + rng.uniform(*MERGER_RANGE, len(waveforms)) * RATE
        firsts, fractions = np.divmod(mergers - (BANK_SECONDS - RINGDOWN_SECONDS) * RATE, 1)
        signals = fft.irfft(self._bank.observe(rng, waveforms, fractions / RATE)) * RATE
        for strain, signal, first in zip(slices, signals, firsts, strict=False):
            add_at(strain, signal, int(first))
        windows = np.stack(
            [
                one[:, start : start + whitening.WINDOW]
                for one, start in zip(slices, starts, strict=True)
            ]
        )
        slices_there, windows_there = (
            torch.from_numpy(one).to(whitening.taper.device) for one in (slices, windows)
        )
        return whitening.apply_filter(windows_there, whitening.filter(slices_there))

    def batch(self, model: SearchModel, rng: np.random.Generator, progress: float) -> Batch:
        count = self._recipe.windowed.batch
        whitened = self._windows(
            model, rng, count, rng.choice(self.waveforms_at(progress), count // 2), False
        )
        return {
            "whitened": whitened,
            "labels": torch.arange(count, device=whitened.device) < count // 2,
        }

    def loss(self, model: SearchModel, batch: Batch, progress: float) -> tuple[Tensor, float]:
        log_odds = model.score(batch["whitened"])[:, 0]
        accuracy = ((log_odds > 0) == batch["labels"]).float().mean()
        return regularized_cross_entropy(log_odds, batch["labels"]), float(accuracy)

    def validate(self, model: SearchModel) -> ValidationScores:
        """A window stands for the 0.2 s in which it looks for a merger."""
        settings, rng = (
            self._recipe.validation,
            np.random.default_rng([self._recipe.seed, VALIDATION_STREAM]),
        )
        span = MERGER_RANGE[1] - MERGER_RANGE[0]

        def scores(total: int, with_signals: bool) -> NDArray[np.float32]:
            found = []
            for first in range(0, total, _VALIDATION_BATCH):
                count = min(_VALIDATION_BATCH, total - first)
                waveforms = rng.choice(self._validation_pool, count * with_signals)
                found.append(model.score(self._windows(model, rng, count, waveforms, True))[:, 0])
            return torch.cat(found).cpu().numpy()

        noise = scores(round(settings.noise_seconds / span), False)
        return ValidationScores(scores(settings.signals, True), noise, len(noise) * span)
