"""Time a search of one-second frames at 16384 Hz, as observatories write them.

python benchmarks/short_frames.py
"""

import tempfile
from pathlib import Path

from common import START, hardware, periodic_noise, run
from replay import RATE, write_frame

PERIOD_SECONDS = 256


def write_frames(folder, seconds):
    for name, strain in periodic_noise(PERIOD_SECONDS, RATE).items():
        for second in seconds:
            values = strain.reshape(-1, RATE)[second % PERIOD_SECONDS]
            write_frame(folder, name, START + second, values)


with tempfile.TemporaryDirectory() as temporary:
    print(f"{hardware()}\n| Files | Seconds | Milliseconds a file | Peak memory (MB) |")
    for first, stop in ((0, 512), (512, 2048), (2048, 4096)):
        write_frames(Path(temporary), range(first, stop))
        seconds, peak = run("aresgw-run", temporary)
        print(
            f"| {2 * stop} | {seconds:.1f} | {500 * seconds / stop:.1f} | {peak:.0f} |", flush=True
        )
