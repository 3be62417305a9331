"""Building TensorRT plans, and the engine file that stores them with their model."""

import functools
import hashlib
import json
import platform
import zipfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from aresgw_engines import nvidia
from aresgw_engines.cuda_device import Device
from aresgw_engines.engine import STAGES, GpuUnused, gpu_batch
from aresgw_engines.errors import AresGWError, InputError, require
from aresgw_engines.files import atomic_path, cache_folder
from aresgw_engines.metadata import STRAIN, ModelInfo
from aresgw_engines.model_file import MAX_BYTES, ONNX_MEMBER, Model

FORMAT_VERSION = 1
MIN_VERSION = (10, 12)
_MANIFEST = "manifest.json"


class CannotBuild(AresGWError):
    """TensorRT turned the model down, and would again."""


@functools.cache
def _logger(trt: Any) -> Any:
    """TensorRT keeps the first logger it is given for the life of the process."""
    return trt.Logger(trt.Logger.WARNING)


def input_shapes(info: ModelInfo, tensor: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The smallest and the largest shape of a stage's input."""
    small = (1, info.min_slice_samples)
    large = (gpu_batch(info), info.slice_samples)
    if tensor == STRAIN:
        return (small[0], 2, small[1]), (large[0], 2, large[1])
    return info.whitened_shape(*small), info.whitened_shape(*large)


class Toolkit:
    """TensorRT on this GPU. A plan runs only on the `target` that it was built for."""

    def __init__(self) -> None:
        self.device = Device()  # First: without a driver, TensorRT fails with no useful message.
        try:
            self.trt = require("tensorrt", "gpu")
        except InputError as error:
            raise GpuUnused(nvidia.INSTALL) from error
        release = self.trt.__version__
        if tuple(int(part) for part in release.split(".")[:2]) < MIN_VERSION:
            raise GpuUnused(f"TensorRT {release} is too old. Install 10.12 or later.")
        self.logger = _logger(self.trt)
        system = f"{platform.system()} {platform.machine()}"
        self.target = f"TensorRT {release}, {self.device.description}, {system}"

    def cache_path(self, model: Model) -> Path:
        """Where the engine for this model and target is kept."""
        return self._cached(f"{model.sha256[:16]}.engine")

    def refusal_path(self, model: Model) -> Path:
        """Where the reason is kept if that engine was refused. A new release tries again."""
        return self._cached(f"{model.sha256[:16]}-{version('aresgw')}.refused")

    def _cached(self, name: str) -> Path:
        return (
            cache_folder("tensorrt")
            / f"{hashlib.sha256(self.target.encode()).hexdigest()[:16]}-{name}"
        )

    def build(self, model: Model) -> list[bytes]:
        """One plan per stage.

        The network is strongly typed, so the graph's own casts set the precision.
        """
        return [self._build_stage(model, first, last) for first, last in STAGES]

    def _build_stage(self, model: Model, first: str, last: str) -> bytes:
        trt = self.trt
        builder = trt.Builder(self.logger)
        network = builder.create_network(1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
        parser = trt.OnnxParser(network, self.logger)
        if not parser.parse(model.stage(first, last)):
            errors = "; ".join(str(parser.get_error(index)) for index in range(parser.num_errors))
            raise CannotBuild(
                f"TensorRT cannot parse {model.name}: {errors[:200]}. Use --engine cuda."
            )
        config = builder.create_builder_config()
        config.clear_flag(trt.BuilderFlag.TF32)
        profile = builder.create_optimization_profile()
        smallest, largest = input_shapes(model.info, first)
        # The bindings raise ValueError for a bad shape and otherwise return None; False is a
        # failure too.
        if (
            profile.set_shape(first, smallest, largest, largest) is False
            or config.add_optimization_profile(profile) < 0
        ):
            raise AresGWError(
                f"TensorRT refused the input shapes of {model.name}. Export the model again."
            )
        timings = self._cached("timings")
        for stored in (timings.read_bytes() if timings.is_file() else b"", b""):
            cache = config.create_timing_cache(stored)
            if cache is not None and config.set_timing_cache(cache, False):
                break
        else:
            raise AresGWError("TensorRT could not create a timing cache. See its log above.")
        plan = builder.build_serialized_network(network, config)
        if plan is None:
            raise CannotBuild(
                f"TensorRT could not build {model.name}. See its log above, or use --engine cuda."
            )
        with atomic_path(timings) as temporary:
            temporary.write_bytes(bytes(config.get_timing_cache().serialize()))
        return bytes(plan)

    def save(self, path: Path, model: Model, plans: list[bytes]) -> None:
        """Write an engine file.

        It carries the model, so any machine can read the metadata or rebuild it.
        """
        manifest = {"format_version": FORMAT_VERSION, "target": self.target, "model": model.sha256}
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest))
            archive.writestr(ONNX_MEMBER, model.graph.SerializeToString())
            for (_, last), plan in zip(STAGES, plans, strict=True):
                archive.writestr(f"{last}.plan", plan)

    def load(self, path: Path, model: Model) -> list[bytes]:
        """The plans in an engine file.

        The error says why they do not suit this model and target.
        """
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise ValueError("too large")
                manifest = json.loads(archive.read(_MANIFEST))
                if manifest["target"] != self.target:
                    raise AresGWError(
                        f"it was built for {manifest['target']}, and this is {self.target}"
                    )
                if (manifest["format_version"], manifest["model"]) != (
                    FORMAT_VERSION,
                    model.sha256,
                ):
                    raise AresGWError("it was built from another model or by another AResGW")
                return [archive.read(f"{last}.plan") for _, last in STAGES]
        except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
            raise AresGWError("it is damaged") from error
