"""What the GPU engines need of a machine, checked before any large library is loaded."""

import ctypes
import importlib.util
import sys
from typing import NamedTuple

from aresgw_engines.engine import EngineUnavailable, GpuUnused

MIN_CUDA = 13_000
"""CUDA 13.0, in the form that a driver reports it. It needs driver 580, and drops older GPUs."""
MIN_CAPABILITY = (7, 5)
REQUIREMENT = "It needs NVIDIA driver 580 or later, and a Turing GPU (GTX 16, RTX 20, T4) or newer."
INSTALL = 'To use the NVIDIA GPU, run pip install ".[gpu]" in the AResGW folder.'
_CAPABILITY_ATTRIBUTES = (75, 76)
"""The driver's numbers for the major and the minor compute capability."""


class Gpu(NamedTuple):
    """The first visible GPU; CUDA_VISIBLE_DEVICES chooses which that is."""

    name: str
    capability: tuple[int, int]
    cuda: int
    """The newest CUDA that its driver supports: 1000 times major plus 10 times minor."""

    def require_support(self) -> None:
        """Refuse a driver or a GPU that is too old."""
        require_cuda(self.cuda)
        if self.capability < MIN_CAPABILITY:
            major, minor = self.capability
            raise GpuUnused(f"The {self.name} (compute {major}.{minor}) is too old. {REQUIREMENT}")


def require_cuda(cuda: int) -> None:
    """Refuse a driver whose newest CUDA is `cuda`, if that is too old."""
    if cuda < MIN_CUDA:
        version = f"{cuda // 1000}.{cuda % 1000 // 10}"
        raise GpuUnused(f"The NVIDIA driver is too old (CUDA {version}). {REQUIREMENT}")


def find_gpu() -> Gpu:
    """Ask the driver itself, which needs nothing to be installed."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError as error:
        raise EngineUnavailable(f"No NVIDIA driver was found. {REQUIREMENT}") from error
    cuda, device, major, minor = (ctypes.pointer(ctypes.c_int()) for _ in range(4))
    name = ctypes.create_string_buffer(256)
    # Each call returns 0 if it succeeds.
    if driver.cuInit(0) or driver.cuDriverGetVersion(cuda) or driver.cuDeviceGet(device, 0):
        raise EngineUnavailable("No NVIDIA GPU is visible. Check nvidia-smi.")
    driver.cuDeviceGetName(name, len(name), device[0])
    for value, attribute in zip((major, minor), _CAPABILITY_ATTRIBUTES, strict=True):
        driver.cuDeviceGetAttribute(value, attribute, device[0])
    return Gpu(name.value.decode(errors="replace"), (major[0], minor[0]), cuda[0])


def has_cudnn() -> bool:
    """Whether cuDNN 9 is installed, by pip or on the system."""
    if importlib.util.find_spec("nvidia") and importlib.util.find_spec("nvidia.cudnn"):
        return True
    try:
        ctypes.CDLL("cudnn64_9.dll" if sys.platform == "win32" else "libcudnn.so.9")
    except OSError:
        return False
    return True
