"""The few CUDA runtime calls that the TensorRT engine needs, each with its status checked."""

import ctypes
from contextlib import ExitStack
from typing import Any

import numpy as np

from aresgw_engines import nvidia
from aresgw_engines.engine import Array, EngineUnavailable, GpuUnused
from aresgw_engines.errors import AresGWError, InputError, require


class Device:
    """The first visible GPU; CUDA_VISIBLE_DEVICES chooses which that is."""

    def __init__(self) -> None:
        try:
            self.runtime = require("cuda.bindings.runtime", "gpu")
        except InputError as error:
            raise EngineUnavailable(f"It needs an NVIDIA GPU, and {error}") from error
        try:
            # A version of 0 means that there is no driver, which the next call reports.
            if cuda := self.call("cudaDriverGetVersion"):
                nvidia.require_cuda(cuda)
            count = self.call("cudaGetDeviceCount")
        except GpuUnused:
            raise
        except (AresGWError, RuntimeError) as error:
            raise EngineUnavailable(
                f"No usable NVIDIA GPU ({str(error)[:80]}). {nvidia.REQUIREMENT}"
            ) from error
        if count == 0:
            raise EngineUnavailable(
                "No NVIDIA GPU is visible. Check nvidia-smi and CUDA_VISIBLE_DEVICES."
            )
        properties = self.call("cudaGetDeviceProperties", 0)
        name = bytes(properties.name).split(b"\0")[0].decode(errors="replace")
        nvidia.Gpu(name, (properties.major, properties.minor), cuda).require_support()
        self.description = f"{name} (compute {properties.major}.{properties.minor})"

    def call(self, function: str, *arguments: Any) -> Any:
        """The bindings return a tuple of the status and any result."""
        status, *results = getattr(self.runtime, function)(*arguments)
        if status != self.runtime.cudaError_t.cudaSuccess:
            raise AresGWError(f"{function} failed with {status.name}")
        return results[0] if results else None

    def stream(self, resources: ExitStack) -> Any:
        """A new stream, destroyed with `resources`."""
        stream = self.call("cudaStreamCreate")
        resources.callback(self.call, "cudaStreamDestroy", stream)
        return stream


class Buffer:
    """Float32 memory on the device, mirrored in pinned host memory.

    Both are freed with `resources`.
    """

    def __init__(self, device: Device, size: int, resources: ExitStack) -> None:
        self._device = device
        self.address = int(device.call("cudaMalloc", 4 * size))
        resources.callback(device.call, "cudaFree", self.address)
        self._pinned = int(device.call("cudaMallocHost", 4 * size))
        resources.callback(device.call, "cudaFreeHost", self._pinned)
        self.host: Array = np.ctypeslib.as_array((ctypes.c_float * size).from_address(self._pinned))

    def upload(self, values: Array, stream: Any) -> None:
        """Queue a copy of `values` to the device."""
        self.host[: values.size] = values.ravel()
        kind = self._device.runtime.cudaMemcpyKind.cudaMemcpyHostToDevice
        self._device.call(
            "cudaMemcpyAsync", self.address, self._pinned, values.nbytes, kind, stream
        )

    def download(self, size: int, stream: Any) -> Array:
        """Wait for the stream's work, and return a copy of the first `size` values."""
        kind = self._device.runtime.cudaMemcpyKind.cudaMemcpyDeviceToHost
        self._device.call("cudaMemcpyAsync", self._pinned, self.address, 4 * size, kind, stream)
        self._device.call("cudaStreamSynchronize", stream)
        return self.host[:size].copy()
