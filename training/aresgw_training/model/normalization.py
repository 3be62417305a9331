"""Normalization between whitening and the network. All keep the shape (batch, 2, samples)."""

import torch
from torch import Tensor, nn

from aresgw_training.model.whitening import steady_weights


class DAIN(nn.Module):
    """Deep adaptive input normalization (Passalis et al.): a learned shift, scale and gate."""

    EPSILON = 1e-8

    def __init__(self) -> None:
        super().__init__()
        self.shift = nn.Linear(2, 2, bias=False)
        self.scale = nn.Linear(2, 2, bias=False)
        self.gate = nn.Linear(2, 2)
        nn.init.eye_(self.shift.weight)
        nn.init.eye_(self.scale.weight)

    def average(self, values: Tensor, strain: Tensor) -> Tensor:
        """The summary over time of `values`, which derive from `strain`."""
        return values.mean(-1)

    def forward(self, strain: Tensor, reference: Tensor | None = None) -> Tensor:
        """Normalize `strain` by its own statistics, or by those of a `reference` of its shape."""
        measured = strain if reference is None else reference
        shift = self.shift(self.average(measured, measured))[..., None]
        centred = measured - shift
        scale = self.scale(torch.sqrt(self.average(centred.square(), measured) + self.EPSILON))
        scale = torch.where(scale <= self.EPSILON, 1.0, scale)[..., None]
        gate = torch.sigmoid(self.gate(self.average(centred / scale, measured)))[..., None]
        normalized: Tensor = (strain - shift) / scale * gate
        return normalized


class StreamDAIN(DAIN):
    """DAIN over a whole slice. A transient is clipped and left out, which spares its neighbours."""

    LIMIT = 8.0
    """Standard deviations at which whitened strain is clipped."""
    BLOCK = 512
    """Samples in each stretch that is kept or left out."""

    def average(self, values: Tensor, strain: Tensor) -> Tensor:
        weights = steady_weights(strain.unflatten(-1, (-1, self.BLOCK)).square().mean(-1))
        return (values.unflatten(-1, (-1, self.BLOCK)).mean(-1) * weights).sum(-1)

    def forward(self, strain: Tensor, reference: Tensor | None = None) -> Tensor:
        if reference is not None:
            reference = reference.clamp(-self.LIMIT, self.LIMIT)
        return super().forward(strain.clamp(-self.LIMIT, self.LIMIT), reference)


class AdaptiveBatchNorm(nn.Module):
    """A learned mix of the input and its batch norm (Chen et al.)."""

    def __init__(self) -> None:
        super().__init__()
        self.norm = nn.BatchNorm1d(2)
        self.mix = nn.Parameter(torch.full((2,), 0.5))

    def forward(self, strain: Tensor) -> Tensor:
        mixed: Tensor = self.mix[0] * strain + self.mix[1] * self.norm(strain)
        return mixed
