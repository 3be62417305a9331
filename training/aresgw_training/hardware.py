"""The device, the arithmetic and the processes of a training run."""

import os
from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor, distributed

from aresgw_engines.errors import InputError

_DTYPES = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}


class Hardware:
    """Joins the process group that torchrun describes, if there is one."""

    def __init__(
        self, device: str = "auto", precision: str = "auto", threads: int | None = None
    ) -> None:
        if device == "cuda" and not torch.cuda.is_available():
            raise InputError(
                "--device cuda: PyTorch sees no GPU. Install its CUDA build, or use --device cpu."
            )
        cuda = device != "cpu" and torch.cuda.is_available()
        self.device = (
            torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
            if cuda
            else torch.device("cpu")
        )
        if precision == "auto" and cuda:
            precision = (
                "bf16" if torch.cuda.is_bf16_supported(including_emulation=False) else "fp16"
            )
        elif precision == "auto":
            precision = (
                "bf16" if getattr(torch.cpu, "_is_avx512_bf16_supported", bool)() else "fp32"
            )
        self.precision = precision
        self.scaler = torch.amp.GradScaler(self.device.type, enabled=precision == "fp16")
        self.rank = int(os.environ.get("RANK", 0))
        self.processes = int(os.environ.get("WORLD_SIZE", 1))
        self.is_leader = self.rank == 0
        torch.set_flush_denormal(True)
        if threads:
            torch.set_num_threads(threads)
        if cuda:
            torch.cuda.set_device(self.device)
        if self.processes > 1:
            distributed.init_process_group("nccl" if cuda else "gloo")

    def autocast(self) -> torch.autocast:
        """Mixed precision for the network."""
        mixed = self.precision != "fp32"
        return torch.autocast(
            self.device.type, _DTYPES[self.precision] if mixed else None, enabled=mixed
        )

    @torch.no_grad()
    def average(self, tensors: Iterable[Tensor]) -> None:
        """Replace each tensor by its mean over the processes, in one exchange."""
        if self.processes > 1:
            listed = list(tensors)
            flat = torch.cat([tensor.flatten() for tensor in listed])
            distributed.all_reduce(flat)
            for tensor, mean in zip(
                listed, (flat / self.processes).split([one.numel() for one in listed]), strict=True
            ):
                tensor.copy_(mean.view(tensor.shape))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.processes > 1:
            distributed.destroy_process_group()
