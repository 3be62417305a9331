"""Auxiliary targets from a small matched-filter bank.

A label tells the network one bit per signal. The matched-filter SNR is known at every instant, in
noise too, so regressing it teaches the same features with far less gradient noise. The bank is used
in training only.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from aresgw.sensitivity import chirp_mass
from aresgw_training.model.resnet import STRIDE
from aresgw_training.simulation.waveforms import RINGDOWN_SECONDS
from aresgw_training.tasks.bank import BANK_SECONDS, WaveformBank

GROUP = 8
"""Templates of similar chirp mass that share one set of targets."""
_SNR_RATE = 512
_MAX_LAG = 5
"""Samples of the SNR series that cover the light travel time between the sites."""
_CANDIDATES = 1200


def _choose_templates(waves: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Greedily pick the unit-norm `waves` that best cover the rest; return their indices and the share each serves."""
    frequencies = torch.arange(waves.shape[1]) / BANK_SECONDS
    match = torch.zeros(len(waves), len(waves))
    for lag in range(-6, 7):
        shifted = waves * torch.exp(2j * torch.pi * frequencies * lag / _SNR_RATE)
        match = torch.maximum(match, (shifted @ waves.conj().T).abs())
    volume, covered, chosen = match**8, torch.zeros(len(waves)), []
    for _ in range(count):
        chosen.append(int(torch.maximum(volume, covered).sum(1).argmax()))
        covered = torch.maximum(covered, volume[chosen[-1]])
    served = torch.bincount(volume[chosen].argmax(0), minlength=count) + 1
    return torch.tensor(chosen), served / served.sum()


class MatchedFilterGuide(nn.Module):
    """Maps whitened strain to SNR-like series at the network's output times.

    Each group of templates gives three: the two detectors combined coherently, H1 alone and L1 alone.
    """

    templates: Tensor
    log_shares: Tensor

    def __init__(
        self, bank: WaveformBank, inverse_asd: NDArray[np.float32], count: int, seconds: int
    ) -> None:
        super().__init__()
        self._rate = 2 * (len(inverse_asd) - 1) // BANK_SECONDS
        self._seconds = seconds
        bins = min(len(inverse_asd), _SNR_RATE * BANK_SECONDS)
        waves = torch.from_numpy(bank.waves[:_CANDIDATES, 0] * inverse_asd)[:, :bins]
        waves = waves / waves.norm(dim=1, keepdim=True)
        chosen, shares = _choose_templates(waves, count)
        order = np.argsort(chirp_mass(bank.sources["mass1"], bank.sources["mass2"])[chosen.numpy()])
        taps = torch.fft.irfft(waves[chosen[order]], BANK_SECONDS * self._rate)
        taps = functional.pad(taps, (0, (seconds - BANK_SECONDS) * self._rate))
        taps = taps.roll(-int((BANK_SECONDS - RINGDOWN_SECONDS) * self._rate), -1)
        spectra = torch.fft.rfft(taps)[:, : seconds * _SNR_RATE]
        # Each quadrature of the SNR then has unit variance in white noise of unit variance.
        spectra = spectra / spectra.norm(dim=1, keepdim=True) * (2 / (seconds * self._rate)) ** 0.5
        self.register_buffer(
            "templates", spectra.conj().resolve_conj().unflatten(0, (-1, GROUP)), persistent=False
        )
        self.register_buffer(
            "log_shares", shares[order].log().unflatten(0, (-1, GROUP)), persistent=False
        )
        self.channels = 3 * len(self.templates)

    def overall_snr(self, series: Tensor) -> Tensor:
        """Merge the groups' coherent series, each by its share of the signals, into (batch, positions)."""
        evidence = series[:, ::3].square() / 2 + self.log_shares.logsumexp(1)[:, None]
        return (2 * evidence.logsumexp(1)).clamp_min(0).sqrt()

    def forward(self, whitened: Tensor) -> Tensor:
        """(batch, 2, samples) to (batch, channels, positions). The correlation wraps round the ends."""
        spectrum = torch.fft.rfft(whitened)[:, :, None, : self.templates.shape[-1]]
        samples = self._seconds * _SNR_RATE
        step = STRIDE * _SNR_RATE // self._rate
        targets = []
        for templates, log_shares in zip(self.templates, self.log_shares, strict=True):
            snr = torch.fft.ifft(spectrum * templates, samples, norm="forward")
            real, imaginary = snr.real.contiguous(), snr.imag.contiguous()
            power = torch.addcmul(real.square(), imaginary, imaginary)
            # The sites are nearly anti-aligned: a signal lies mostly in H1 - L1, and partly in H1 + L1.
            other = [
                functional.pad(part[:, 1], (_MAX_LAG, _MAX_LAG))
                for part in (-0.25 * real, -0.25 * imaginary)
            ]
            other_power = functional.pad(0.35 * power[:, 1], (_MAX_LAG, _MAX_LAG))
            best = torch.zeros_like(power[:, 0])
            for lag in range(2 * _MAX_LAG + 1):
                span = slice(lag, lag + samples)
                trial = torch.addcmul(other_power[..., span], real[:, 0], other[0][..., span])
                torch.maximum(best, trial.addcmul_(imaginary[:, 0], other[1][..., span]), out=best)
            series = torch.stack(
                [best.add_(power[:, 0], alpha=0.35), 0.5 * power[:, 0], 0.5 * power[:, 1]], 1
            )
            peaks = series.unflatten(-1, (-1, step)).amax(-1)
            peaks = torch.maximum(peaks, peaks.roll(1, -1))
            targets.append(torch.logsumexp(peaks + log_shares.log_softmax(0)[:, None], 2))
        return (2 * torch.cat(targets, 1)).clamp_min(0).sqrt()
