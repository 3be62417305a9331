"""A script: FILE DESCRIPTOR [CHANNEL...].

Writes a frame file's samples to the descriptor and prints their index.
"""

import json
import os
import sys
from typing import IO, Any

import lal
import lalframe
import numpy as np

_READERS = {
    lal.D_TYPE_CODE: lalframe.FrFileReadREAL8TimeSeries,
    lal.S_TYPE_CODE: lalframe.FrFileReadREAL4TimeSeries,
    lal.I4_TYPE_CODE: lalframe.FrFileReadINT4TimeSeries,
    lal.U4_TYPE_CODE: lalframe.FrFileReadUINT4TimeSeries,
    lal.I2_TYPE_CODE: lalframe.FrFileReadINT2TimeSeries,
}
_BLOCK = 2**22


def _channel_names(path: str) -> list[str]:
    file = lalframe.FrameUFrFileOpen(path, "r")
    contents = lalframe.FrameUFrTOCRead(file)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Sim", "Adc")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def decode(path: str, output: IO[bytes], asked: list[str]) -> dict[str, Any]:
    """Decode the masks, and the channels asked for, else those named as strain, else any one."""
    names = _channel_names(path)
    masks = [name for name in names if name.endswith(("DQMASK", "INJMASK"))]
    others = [name for name in names if name not in masks]
    wanted = [name for name in others if name in asked] or [
        name for name in others if "STRAIN" in name.upper()
    ]
    wanted = wanted or (others if len(others) == 1 else [])
    file = lalframe.FrFileOpenURL(path)
    series = []
    offset = 0
    for name in wanted + masks:
        for frame in range(lalframe.FrFileQueryNFrame(file)):
            piece = _READERS[lalframe.FrFileQueryChanType(file, name, frame)](file, name, frame)
            values = piece.data.data
            for first in range(0, len(values), _BLOCK):
                output.write(values[first : first + _BLOCK].astype(np.float64).tobytes())
            series.append((name, float(piece.epoch), piece.deltaT, offset, len(values)))
            offset += len(values)
    if not lalframe.FrFileCksumValid(file):
        return {"error": "its checksum is wrong"}
    return {"series": series, "others": others}


if __name__ == "__main__":
    with os.fdopen(int(sys.argv[2]), "wb") as stream, open(sys.argv[1], "rb") as frames:
        # The library reads its argument as a URL and splits it at spaces; a descriptor's path is
        # always plain.
        index = decode(f"/dev/fd/{frames.fileno()}", stream, sys.argv[3:])
    print("\n" + json.dumps(index))
