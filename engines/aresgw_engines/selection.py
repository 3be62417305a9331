"""Choosing and opening an engine."""

import os
from collections.abc import Callable

from aresgw_engines import onnxruntime_engine, openvino_engine
from aresgw_engines.engine import EngineUnavailable, StagedEngine
from aresgw_engines.errors import AresGWError, InputError
from aresgw_engines.model_file import Model
from aresgw_engines.reduced_precision import in_float16, in_int8
from aresgw_engines.tensorrt_build import Toolkit
from aresgw_engines.tensorrt_engine import open_tensorrt
from aresgw_engines.verification import TOLERANCE, deviation_from_reference

# Fastest first, each with its precisions, the preferred one first.
_BACK_ENDS: dict[str, tuple[Callable[[Model, str, int], StagedEngine], tuple[str, ...]]] = {
    "tensorrt": (open_tensorrt, ("fp16", "fp32")),
    "cuda": (onnxruntime_engine.open_cuda, ("fp16", "fp32")),
    "openvino": (openvino_engine.open_openvino, ("bf16", "fp32", "int8")),
    "onnxruntime": (onnxruntime_engine.open_cpu, ("fp32", "fp16", "int8")),
}
_GPU_PROBES: dict[str, Callable[[], object]] = {
    "tensorrt": Toolkit,
    "cuda": onnxruntime_engine.require_driver,
}
ENGINES = tuple(_BACK_ENDS)
PRECISIONS = {name: precisions for name, (_, precisions) in _BACK_ENDS.items()}
MAX_DEFAULT_THREADS = 8


class EngineFailed(EngineUnavailable):
    """The engine is installed and has its hardware, but it broke or gave wrong numbers."""


def default_threads() -> int:
    """The cores that this process may use, up to eight."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min(cores, MAX_DEFAULT_THREADS)


def open_engine(
    model: Model, name: str = "auto", precision: str = "auto", threads: int | None = None
) -> StagedEngine:
    """Open the named engine or fail. "auto" takes the fastest that works, noting broken ones."""
    if name == "auto" and model.engine_file:
        name = "tensorrt"
    if name != "auto":
        try:
            return _open(model, name, precision, threads or default_threads())
        except EngineUnavailable as error:
            raise type(error)(f"The {name} engine cannot run. {error}") from error
    reasons = []
    notes = []
    for candidate in ENGINES:
        try:
            if candidate == "openvino" and not openvino_engine.has_bfloat16():
                raise EngineUnavailable(
                    "Without bfloat16 it is no faster than onnxruntime, and slower to start."
                )
            engine = _open(model, candidate, precision, threads or default_threads())
        except EngineUnavailable as error:
            reasons.append(f"{candidate}: {error}")
            if isinstance(error, EngineFailed):
                notes.append(f"Passed over {reasons[-1]}")
        else:
            engine.notes += notes
            return engine
    raise EngineUnavailable(
        "\n  ".join([f"No engine can run {model.name} with precision {precision}.", *reasons])
    )


def _open(model: Model, name: str, precision: str, threads: int) -> StagedEngine:
    if name not in _BACK_ENDS:
        raise InputError(f"Unknown engine '{name}'. Choose auto or one of: {', '.join(ENGINES)}.")
    opener, precisions = _BACK_ENDS[name]
    if model.info.precision == "fp16":
        if "fp16" not in precisions or precision not in ("auto", "fp16"):
            raise EngineUnavailable(
                f"{model.name} holds float16 weights. Export it with --precision fp32."
            )
        precision = "fp16"
    elif precision == "auto":
        precision = (
            "fp32" if name == "openvino" and not openvino_engine.has_bfloat16() else precisions[0]
        )
    elif precision not in precisions:
        raise EngineUnavailable(
            f"It offers {', '.join(precisions)}, not {precision}. Change --precision."
        )
    try:
        if name in _GPU_PROBES:
            _GPU_PROBES[name]()  # Before the model is converted, which takes a second.
        converted = (
            in_float16(model)
            if precision == "fp16"
            else in_int8(model)
            if precision == "int8"
            else model
        )
        engine = opener(converted, precision, threads)
        # Float32 on a CPU is the reference; anything else is checked against it each time.
        if precision != "fp32" or name in _GPU_PROBES:
            found = deviation_from_reference(engine, model)
            if found > TOLERANCE[precision]:
                engine.close()
                raise EngineFailed(
                    f"Its {precision} log-odds are off by {found:.2g}. Try --precision fp32."
                )
    except EngineUnavailable:
        raise
    except AresGWError as error:
        raise EngineFailed(str(error)) from error
    except Exception as error:  # Each runtime has exception types of its own.
        raise EngineFailed(
            f"It could not load {model.name} ({error}). Export the model again."
        ) from error
    return engine


def describe_engines(model: Model) -> dict[str, str]:
    """For each engine, the precision in which it works here, or why it does not."""
    found = {}
    for name in ENGINES:
        try:
            with _open(model, name, "auto", 1) as engine:
                found[name] = f"works ({engine.precision})"
        except EngineUnavailable as error:
            found[name] = f"unavailable. {error}"
    return found
