"""A script that decodes frame files for `frames.py`, one after another.

Each line of its input is JSON: a path, and the channels asked for. It answers with a line of JSON
for each block of samples, followed by that many float64 values, and then with the file's index.
"""

import json
import os
import sys
from typing import IO, Any

import numpy as np

_MASK_SUFFIXES = ("DQMASK", "INJMASK", "CALIB_STATE_VECTOR")
_BLOCK = 2**22


def _channel_names(path: str) -> list[str]:
    import lalframe

    file = lalframe.FrameUFrFileOpen(path, "r")
    contents = lalframe.FrameUFrTOCRead(file)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Sim", "Adc")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def decode(path: str, output: IO[bytes], asked: list[str]) -> dict[str, Any]:
    """Decode the masks, and the channels asked for or named as strain, or else the only one."""
    import lal
    import lalframe

    readers = {
        lal.D_TYPE_CODE: lalframe.FrFileReadREAL8TimeSeries,
        lal.S_TYPE_CODE: lalframe.FrFileReadREAL4TimeSeries,
        lal.I4_TYPE_CODE: lalframe.FrFileReadINT4TimeSeries,
        lal.U4_TYPE_CODE: lalframe.FrFileReadUINT4TimeSeries,
        lal.I2_TYPE_CODE: lalframe.FrFileReadINT2TimeSeries,
        lal.I8_TYPE_CODE: lalframe.FrFileReadINT8TimeSeries,
    }
    names = _channel_names(path)
    masks = [name for name in names if name.endswith(_MASK_SUFFIXES)]
    others = [name for name in names if name not in masks]
    endings = ("STRAIN", *(name.rpartition("=")[2].upper() for name in asked))
    wanted = [name for name in others if "STRAIN" in name.upper() or name.upper().endswith(endings)]
    if len(others) == 1:
        wanted = others

    file = lalframe.FrFileOpenURL(path)
    series = []
    offset = 0
    for name in wanted + masks:
        for frame in range(lalframe.FrFileQueryNFrame(file)):
            part = readers[lalframe.FrFileQueryChanType(file, name, frame)](file, name, frame)
            values = part.data.data
            for first in range(0, len(values), _BLOCK):
                block = values[first : first + _BLOCK].astype(np.float64)
                _send(output, {"values": len(block)})
                output.write(block.tobytes())
            series.append((name, float(part.epoch), part.deltaT, offset, len(values)))
            offset += len(values)
    if not lalframe.FrFileCksumValid(file):
        return {"error": "its checksum is wrong"}
    return {"series": series, "others": [name for name in others if name not in wanted]}


def _send(output: IO[bytes], message: dict[str, Any]) -> None:
    output.write(json.dumps(message).encode() + b"\n")


def _serve(output: IO[bytes]) -> None:
    for line in sys.stdin:
        path, asked = json.loads(line)
        try:
            # The library reads its argument as a URL and splits it at spaces. A descriptor's
            # path is always plain.
            with open(path, "rb") as frames:
                _send(output, decode(f"/dev/fd/{frames.fileno()}", output, asked))
        except ImportError as error:
            _send(output, {"missing": str(error)})
        output.flush()


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # Whatever the library prints must not mix with the answers.
        _serve(answers)
