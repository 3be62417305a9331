"""Fully convolutional training on long strips."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from aresgw_training.model.normalization import StreamDAIN
from aresgw_training.model.resnet import HEAD_CHANNELS, HEAD_TAPS, STAGES, STRIDE, WIDTHS
from aresgw_training.model.search_model import MERGER_TAP, SearchModel
from aresgw_training.model.whitening import StreamWhitening
from aresgw_training.recipe import Recipe, value_at
from aresgw_training.tasks.guide import MatchedFilterGuide
from aresgw_training.tasks.guide_loss import SeriesLoss, ranking_loss
from aresgw_training.tasks.noise import scaled_asd
from aresgw_training.tasks.strips import Strip, StripMaker
from aresgw_training.tasks.task import VALIDATION_STREAM, Batch, Task, ValidationScores

_MERGER_REACH = 0.1
"""Outputs within this many seconds of a merger belong to it; all others are noise."""
_DECOY_REACH = 0.25
_LINEAR_BLOCKS = 10
_TEMPLATE_BLOCKS = 17
_LAST_WIDE_BLOCK = 18
_READ_OUT_SECONDS = 512
_VALIDATION_STRIP = 62
_VALIDATION_SNR_FLOOR = 5.0


def _whiten(model: SearchModel, strips: list[Strip]) -> Tensor:
    """The strain and its decoys, (2, batch, detectors, samples)."""
    assert isinstance(model.whitening, StreamWhitening)
    parts = np.array([[strip.background, strip.strain, strip.decoys] for strip in strips])
    tensor = torch.from_numpy(parts).to(model.whitening.taper.device).transpose(0, 1)
    return model.whitening.apply_filter(tensor[1:], model.whitening.filter(tensor[0]))


def _features(model: SearchModel, whitened: Tensor) -> tuple[Tensor, Tensor]:
    """What the guide is read out from: the trunk's last wide block, and the head."""
    trunk = []
    with model.network.blocks[_LAST_WIDE_BLOCK].register_forward_hook(
        lambda *call: trunk.append(call[-1])
    ):
        embedding = model.embed(whitened)
    return trunk[0], embedding


class StreamTask(Task):
    """Each merger must raise the outputs around it, centred on its time; every other output must stay low."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._recipe, self._settings = recipe, recipe.stream
        self._maker = StripMaker(recipe)
        self._output_rate = recipe.model.sample_rate / STRIDE
        self.guide = None
        if self._settings.guide_templates:
            rng, frequencies = np.random.default_rng([recipe.seed, 0]), self._maker.frequencies
            asd = np.median(
                [scaled_asd(self._maker.noise.spectra(rng), frequencies) for _ in range(32)], (0, 1)
            )
            low, high = recipe.model.band
            inverse = (
                1 / np.where((frequencies >= low) & (frequencies <= high), asd, np.inf)
            ).astype(np.float32)
            count, seconds = self._settings.guide_templates, self._settings.strip_seconds
            self.guide = MatchedFilterGuide(self._maker.bank, inverse, count, seconds)
            width = WIDTHS[recipe.model.network]
            self.trunk_loss = SeriesLoss(
                max(channels for channels, _, _ in STAGES) * width, self.guide.channels
            )
            self.head_loss = SeriesLoss(HEAD_CHANNELS * width, self.guide.channels)

    @torch.no_grad()
    def prepare(self, model: SearchModel) -> None:
        """Start close to a template bank: linear blocks, then ones that fire rarely, and the head on the merger."""
        for index, block in enumerate(model.network.blocks):
            linear = index < _LINEAR_BLOCKS
            if index < _TEMPLATE_BLOCKS:
                block.first_norm.bias.fill_(2.0 if linear else -1.0)
            if block.skip is None:
                block.second_norm.weight.fill_(0.5 if linear else 0.2)
            else:
                block.second_norm.weight.fill_(0.7)
                block.second_norm.bias.fill_(2.0 if linear else 0.5)
            if block.skip_norm is not None:
                block.skip_norm.weight.fill_(0.7)
        model.network.head.weight *= 4 * torch.exp(
            -(torch.arange(HEAD_TAPS) - MERGER_TAP).abs() / 1.5
        )
        model.network.classifier.bias.copy_(torch.tensor([-2.5, 2.5]))

    @torch.no_grad()
    def adopt(self, model: SearchModel, rng: np.random.Generator) -> None:
        if self.guide is None:
            return
        samples = []
        for _ in range(
            math.ceil(_READ_OUT_SECONDS / (self._settings.strips * self._settings.strip_seconds))
        ):
            batch = self.batch(model, rng, 0)
            samples.append((*_features(model, batch["whitened"]), batch["guide"], batch["clean"]))
        trunk, embedding, series, clean = map(torch.cat, zip(*samples, strict=True))
        self.trunk_loss.fit(trunk, series, clean)
        self.head_loss.fit(embedding, series, clean)

    def batch(self, model: SearchModel, rng: np.random.Generator, progress: float) -> Batch:
        settings = self._settings
        floor = value_at(settings.snr_floor, progress)
        decoy_rate = value_at(settings.decoy_rate, progress)
        strips = [
            self._maker.make(rng, settings.strip_seconds, settings.signal_rate, floor, decoy_rate)
            for _ in range(settings.strips)
        ]
        whitened, decoys = _whiten(model, strips)
        batch = {
            name: torch.from_numpy(values).to(whitened.device)
            for name, values in self._labels(strips).items()
        }
        if self.guide is not None:
            batch["guide"] = self.guide(
                (whitened - decoys).clamp(-StreamDAIN.LIMIT, StreamDAIN.LIMIT)
            )
        return batch | {"whitened": whitened}

    def _labels(self, strips: list[Strip]) -> dict[str, np.ndarray]:
        """Per merger: its strip, the outputs near it, their share of its time, and its SNR.

        Per output: whether it is clear of decoys, and its weight as noise.
        """
        times = np.arange(self._settings.strip_seconds * self._output_rate) / self._output_rate
        clean = np.array(
            [
                (np.abs(times[:, None] - strip.decoy_times) >= _DECOY_REACH).all(1)
                for strip in strips
            ]
        )
        noise_weight = np.where(
            clean, self._settings.noise_weight, self._settings.decoy_weight
        ).astype(np.float32)
        rows = np.concatenate(
            [np.full(len(strip.snrs), index) for index, strip in enumerate(strips)]
        )[:, None]
        position = (
            np.concatenate([strip.merger_times for strip in strips])[:, None] * self._output_rate
        )
        reach = max(2, round(_MERGER_REACH * self._output_rate))
        near = np.clip(
            np.floor(position).astype(np.int64) + np.arange(1 - reach, reach + 1), 0, len(times) - 1
        )
        noise_weight[rows, near] = 0
        share = np.maximum(0, 1 - np.abs(near - position), dtype=np.float32)
        snrs = np.concatenate([strip.snrs for strip in strips]).astype(np.float32)
        return {
            "rows": rows,
            "near": near,
            "share": share,
            "snr": snrs,
            "clean": clean,
            "noise_weight": noise_weight,
        }

    def loss(self, model: SearchModel, batch: Batch, progress: float) -> tuple[Tensor, float]:
        settings = self._settings
        trunk, embedding = _features(model, batch["whitened"])
        log_odds = model.network.log_odds(embedding)
        at_merger = batch["rows"], batch["near"]
        near = log_odds[at_merger]
        found = near.logsumexp(1)
        # The margin keeps loud signals ranked above marginal ones, where cross-entropy alone would saturate.
        margin = (8 * torch.log(batch["snr"] / 7)).clamp(0, 12)
        total = settings.label_weight * (
            functional.softplus(margin - found).sum()
            + (functional.softplus(log_odds) * batch["noise_weight"]).sum()
        )
        total = total - settings.timing_weight * (near.log_softmax(1) * batch["share"]).sum()
        per_second = self._output_rate / log_odds.numel()
        loss = total * per_second
        if self.guide is not None:
            series, clean = batch["guide"], batch["clean"]
            snr = self.guide.overall_snr(series)
            # A small bank fits few light systems, and would teach the network to miss the others.
            snr[at_merger] = snr[at_merger].maximum(
                settings.guide_floor * batch["snr"][:, None] * (batch["share"] > 0)
            )
            ranking = ranking_loss(log_odds, snr, clean) * per_second
            read_outs = self.trunk_loss(trunk, series, clean) + self.head_loss(
                embedding, series, clean
            )
            loss = (
                loss
                + settings.ranking_weight * ranking
                + value_at(settings.guide_weight, progress) * read_outs
            )
        rejected = (log_odds[batch["noise_weight"] > 0] < 0).float().mean()
        return loss, float((found > 0).sum() / max(1, len(found)) + rejected) / 2

    def validate(self, model: SearchModel) -> ValidationScores:
        settings, rng = (
            self._recipe.validation,
            np.random.default_rng([self._recipe.seed, VALIDATION_STREAM]),
        )
        noise: list[Tensor] = []
        signals: list[float] = []
        while len(noise) * _VALIDATION_STRIP < settings.noise_seconds:
            strip = self._maker.make(
                rng, _VALIDATION_STRIP, 0, 0, settings.decoy_rate, held_out=True
            )
            noise.append(
                model.score(_whiten(model, [strip])[0]).reshape(_VALIDATION_STRIP, -1).amax(1)
            )
        while len(signals) < settings.signals:
            strip = self._maker.make(
                rng, _VALIDATION_STRIP, 0.7, _VALIDATION_SNR_FLOOR, 0, held_out=True
            )
            log_odds = model.score(_whiten(model, [strip])[0])[0].cpu().numpy()
            times = np.arange(len(log_odds)) / self._output_rate
            signals += [
                log_odds[np.abs(times - time) < _MERGER_REACH].max() for time in strip.merger_times
            ]
        return ValidationScores(
            np.array(signals), torch.cat(noise).cpu().numpy(), len(noise) * _VALIDATION_STRIP
        )
