"""Speed and memory on this machine's CPU: python benchmarks/speed.py.

Takes a few minutes and 1.5 GB of disk.
"""

import statistics
import tempfile
from pathlib import Path

import torch
from common import START, hardware, run, timed, write_files

from aresgw.pipeline import Search
from aresgw_engines import openvino_engine
from aresgw_engines.engine import scale_to_unity
from aresgw_engines.model_file import load_model
from aresgw_engines.selection import default_threads, open_engine
from aresgw_engines.verification import measure_speed
from aresgw_export.convert import to_model
from aresgw_training.model.checkpoint import Checkpoint
from aresgw_training.model.search_model import ModelSpec, SearchModel

LONG = 4 * 4096
SHORT = 256


class EagerEngine:
    """PyTorch's own modules behind the Engine protocol, for comparison."""

    name = "torch"
    precision = "fp32"
    batch = 1
    notes = ()

    def __init__(self, module, info):
        self.module = module
        self.info = info
        self.threads = default_threads()
        torch.set_num_threads(1)

    @torch.no_grad()
    def whiten(self, strain):
        return self.module.whitening(torch.from_numpy(scale_to_unity(strain))).numpy()

    @torch.no_grad()
    def score(self, whitened):
        return (
            self.module.score(torch.from_numpy(whitened).flatten(0, 1))
            .reshape(len(whitened), -1)
            .numpy()
        )


def windowed_speed(files, model, engine):
    """File to detections in this process, with the engine already open."""
    search = Search(files, model)
    search._engine = engine
    return SHORT / timed(search.run)


def main(folder):
    long, short, pair = (
        write_files(folder / str(n), *size) for n, size in enumerate([(4096, 4), (SHORT,), (32,)])
    )
    module = SearchModel(ModelSpec()).eval()
    windowed = to_model(Checkpoint(module, threshold=100), "windowed")
    stream = load_model()
    eager = windowed_speed(short, windowed, EagerEngine(module, windowed.info))
    print(
        f"{hardware()}. Speeds are times real time.\n\nWindowed ResNet54d in eager PyTorch: "
        f"{eager:.1f}\n"
    )
    print(
        "| Engine | Stream, whole process | Bare network | Share | Windowed | Stream / windowed "
        "| Windowed / eager |"
    )
    print("|---|---|---|---|---|---|---|")
    choices = [
        (name, precision) for precision in ("fp32", "int8") for name in ("onnxruntime", "openvino")
    ]
    if openvino_engine.has_bfloat16():
        choices.append(("openvino", "bf16"))
    for name, precision in choices:
        bare = measure_speed(open_engine(stream, name, precision), whitening=False, seconds=3)
        whole = LONG / run("aresgw-run", long, "--engine", name, "--precision", precision)[0]
        slow = windowed_speed(short, windowed, open_engine(windowed, name, precision))
        cells = f"{whole:.0f} | {bare:.0f} | {whole / bare:.0%} | "
        cells += f"{slow:.1f} | {whole / slow:.1f} | {slow / eager:.2f}"
        print(f"| {name} {precision} | {cells} |", flush=True)

    print("\n| Whole process, default engine | Seconds | Peak memory (MB) |\n|---|---|---|")
    for label, repeats, arguments in (
        ("`--help`", 5, ["--help"]),
        ("32 s pair", 5, [pair, "-o", folder / "out.hdf", "--force"]),
        (
            f"{LONG // 10} s",
            3,
            [long, "--end", START + LONG // 10, "-o", folder / "out.hdf", "--force"],
        ),
        (f"{LONG} s", 1, [long, "-o", folder / "out.hdf", "--force"]),
    ):
        seconds, peak = map(
            statistics.median,
            zip(*(run("aresgw-run", *arguments) for _ in range(repeats)), strict=True),
        )
        print(f"| {label} | {seconds:.2f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
