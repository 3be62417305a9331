"""Turn a checkpoint into one model file: spectrum estimate, whitening, DAIN and network."""

import argparse
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from aresgw_engines.commands import check_outputs, execute, make_parser
from aresgw_engines.errors import AresGWError, InputError, require
from aresgw_engines.files import atomic_path

if TYPE_CHECKING:
    from aresgw_engines.model_file import Model

_EXAMPLES = """examples:
  aresgw-export run/best.pt -o model.onnx
  aresgw-export -o model.onnx --tensorrt     also writes model.engine, from the bundled weights
  aresgw-export --verify                     checks every engine on this machine"""


def _parser() -> argparse.ArgumentParser:
    parser = make_parser("aresgw-export", __doc__, _EXAMPLES)
    add = parser.add_argument
    add(
        "checkpoint",
        nargs="?",
        type=Path,
        help="ours, the paper's, or an exported model (the bundled weights)",
    )
    add("-o", "--output", type=Path, metavar="MODEL.onnx")
    add(
        "--precision",
        choices=("fp32", "fp16"),
        help="of the network (fp32; fp16 for the TensorRT engine)",
    )
    add("--tensorrt", action="store_true", help="also build MODEL.engine for this GPU")
    add("--verify", action="store_true", help="print each available engine's deviation and speed")
    add("--slice-seconds", type=float, metavar="SECONDS", help="strain per spectrum estimate")
    add(
        "--threshold",
        type=float,
        metavar="LOG_ODDS",
        help="the model's default threshold (the checkpoint's)",
    )
    add("--force", action="store_true", help="replace existing outputs")
    return parser


def _models(arguments: argparse.Namespace) -> tuple["Model", "Model"]:
    """The float32 reference and the model to write, each checked.

    Only a checkpoint needs PyTorch.
    """
    from aresgw_engines import model_file, onnxruntime_engine, verification
    from aresgw_engines.reduced_precision import in_float16

    source = arguments.checkpoint
    exported = source is not None and source.suffix.lower() in (".onnx", ".engine")
    if exported and arguments.slice_seconds:
        raise InputError(
            f"{source}: its slice length is fixed. Give the checkpoint with --slice-seconds."
        )
    if exported or not (source or arguments.slice_seconds):
        reference = replace(model_file.load_model(source), engine_file=None)
        if reference.info.precision == "fp16" and arguments.precision == "fp32":
            raise InputError(f"{source}: holds float16 weights. Export the checkpoint for float32.")
    else:
        require("torch", "train")
        from aresgw_export import convert
        from aresgw_training.model.checkpoint import load_checkpoint

        source = source or model_file.BUNDLED_WEIGHTS
        checkpoint = load_checkpoint(source)
        reference = convert.to_model(checkpoint, str(source), arguments.slice_seconds)
        found = convert.check_against_pytorch(reference, checkpoint.model)
        print(f"The graph agrees with PyTorch to {found:.1e} in log-odds.")
    if arguments.threshold is not None:
        info = replace(reference.info, threshold=arguments.threshold)
        reference = model_file.Model.from_graph(reference.name, reference.graph, info)
    if arguments.precision != "fp16":
        return reference, reference
    half = in_float16(reference)
    with onnxruntime_engine.open_cpu(half, "fp16", 1) as engine:
        found = verification.deviation_from_reference(engine, reference)
    if found > verification.TOLERANCE["fp16"]:
        raise AresGWError(
            f"{reference.name}: float16 moves log-odds by {found:.2g}, so nothing was written. "
            "Use fp32."
        )
    print(f"Float16 weights move log-odds by {found:.1e}.")
    return reference, half


def _verify(model: "Model") -> bool:
    """Print a line per engine and precision, and return whether all that run are right."""
    from aresgw_engines import selection, verification
    from aresgw_engines.engine import EngineUnavailable

    sound = True
    print(f"{'Engine':12} {'Precision':10} {'Deviation':10} Times real time")
    for name, precisions in selection.PRECISIONS.items():
        for precision in precisions:
            try:
                with selection.open_engine(model, name, precision) as engine:
                    found = verification.deviation_from_reference(engine, model)
                    right = found <= verification.TOLERANCE[precision]
                    state = f"{found:<10.1e} {verification.measure_speed(engine):.0f}"
                    state += "" if right else "  WRONG"
            except EngineUnavailable as error:
                right = not isinstance(error, selection.EngineFailed)
                state = f"{'unavailable' if right else 'FAILED'}: {error.__cause__ or error}"
            sound &= right
            print(f"{name:12} {precision:10} {state}", flush=True)
    return sound


def _run(arguments: argparse.Namespace) -> int:
    from aresgw_engines.reduced_precision import in_float16
    from aresgw_engines.tensorrt_build import Toolkit
    from aresgw_engines.tensorrt_engine import build_checked

    output = arguments.output
    if not output and (arguments.tensorrt or not arguments.verify):
        raise InputError(
            "Give -o MODEL.onnx, or --verify to check the engines without writing anything."
        )
    if output and output.suffix.lower() != ".onnx":
        raise InputError(
            f"{output}: end the name with .onnx. With --tensorrt, the .engine file is written "
            "beside it."
        )
    if arguments.threshold is not None and not math.isfinite(arguments.threshold):
        raise InputError("--threshold must be a finite number.")
    engine_path = output.with_suffix(".engine") if arguments.tensorrt else None
    check_outputs(
        [output, engine_path],
        [arguments.checkpoint] if arguments.checkpoint else [],
        arguments.force,
    )
    toolkit = Toolkit() if engine_path else None
    reference, model = _models(arguments)
    if toolkit and engine_path:
        for_gpu = model if arguments.precision else in_float16(model)
        toolkit.save(engine_path, for_gpu, build_checked(toolkit, for_gpu, reference))
        print(f"Wrote {engine_path} for {toolkit.target}")
    if output:
        with atomic_path(output) as temporary:
            temporary.write_bytes(model.graph.SerializeToString())
        print(f"Wrote {output}: {model.info.mode} {model.info.network}, {model.info.precision}")
    return 1 if arguments.verify and not _verify(reference) else 0


def main(argv: Sequence[str] | None = None) -> int:
    """The aresgw-export command."""
    return execute(_parser(), _run, argv)


if __name__ == "__main__":
    sys.exit(main())
