"""A run streamed through the tests' mock of GWOSC, beside the same files searched locally.

python benchmarks/streaming.py [FILES]

FILES of 4096 s for each detector: 21 by default, which is a day and takes 5.4 GB of disk. The cache
holds a tenth of that. A tenth of the time is streamed too, to show how time and memory scale.
"""

import os
import sys
import tempfile
from pathlib import Path

from common import START, hardware, run, write_files

import aresgw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gwosc_mock import RUN, serve

SECONDS = 4096


def main(folder, count):
    os.environ["ARESGW_CACHE"] = str(folder / "cache")
    files = []
    for path in sorted(write_files(folder / "strain", SECONDS, count).iterdir()):
        name, index = path.stem.split("-")
        start = START + int(index) * SECONDS
        files.append(path.rename(path.with_name(f"{name[0]}-{name}_MOCK-{start}-{SECONDS}.hdf5")))
    size = sum(path.stat().st_size for path in files) / 1e9
    streamed = ["--run", RUN, "--cache-size", size / 10]
    cases = {
        "local": [folder / "strain"],
        "streamed": streamed,
        "a tenth": [*streamed, "--end", START + count * SECONDS / 10],
    }
    print(f"{hardware()}; {count * SECONDS} s in {size:.1f} GB.")
    with serve(files):
        for name, flags in cases.items():
            seconds, peak = run("aresgw-run", *flags, "-o", folder / f"{name}.hdf")
            print(f"{name}: {seconds:.1f} s, {peak:.0f} MB", flush=True)
    local, remote = (aresgw.load_result(folder / f"{name}.hdf") for name in ("local", "streamed"))
    everything = [result.reclustered(result.floor).detections for result in (local, remote)]
    print(f"The same {len(everything[0])} candidates: {everything[0] == everything[1]}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), int(sys.argv[1]) if len(sys.argv) > 1 else 21)
