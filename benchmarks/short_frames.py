"""Time a search of one-second frames at 16384 Hz, as observatories write them.

python benchmarks/short_frames.py
"""

import tempfile
from pathlib import Path

import lal
import lalframe
from common import START, hardware, periodic_noise, run

RATE = 16384
PERIOD_SECONDS = 256


def write_frames(folder, seconds):
    for name, strain in periodic_noise(PERIOD_SECONDS, RATE).items():
        for second in seconds:
            gps = START + second
            channel = f"{name}:GDS-CALIB_STRAIN"
            series = lal.CreateREAL8TimeSeries(channel, gps, 0, 1 / RATE, lal.StrainUnit, RATE)
            series.data.data = strain.reshape(-1, RATE)[second % PERIOD_SECONDS]
            frame = lalframe.FrameNew(gps, 1.0, "LIGO", 0, 0, 0)
            lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
            lalframe.FrameWrite(frame, str(folder / f"{name[0]}-{name}_llhoft-{gps}-1.gwf"))


with tempfile.TemporaryDirectory() as temporary:
    print(f"{hardware()}\n| Files | Seconds | Milliseconds a file | Peak memory (MB) |")
    for first, stop in ((0, 512), (512, 2048), (2048, 4096)):
        write_frames(Path(temporary), range(first, stop))
        seconds, peak = run("aresgw-run", temporary)
        print(
            f"| {2 * stop} | {seconds:.1f} | {500 * seconds / stop:.1f} | {peak:.0f} |", flush=True
        )
