"""Strain in GWF frame files.

The frame library can crash on a damaged file, so a child process decodes them.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import IO, Any

import numpy as np

from aresgw.settings import Hints, Interval
from aresgw.strain.source import Candidate, detector_in, failing_times
from aresgw.strain.spool import SpoolReader, decoded
from aresgw_engines.errors import InputError

_MAX_BYTES = 8_000_000_000
_TIMEOUT_SECONDS = 600
# Frames do not name the bits of GWOSC's masks; these are the names in its HDF5 files.
_MASK_BITS = {
    "DQMASK": (
        "DATA",
        "CBC_CAT1",
        "CBC_CAT2",
        "CBC_CAT3",
        "BURST_CAT1",
        "BURST_CAT2",
        "BURST_CAT3",
    ),
    "INJMASK": ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ"),
}


class _FrameDecoder(tuple[str, ...]):
    """Decodes strain channels, masks, and the channels that it lists."""

    def __call__(self, path: Path, output: IO[bytes]) -> dict[str, Any]:
        script = Path(__file__).with_name("frame_decoder.py")
        command = [sys.executable, "-P", str(script), str(path), str(output.fileno()), *self]
        try:
            child = subprocess.run(
                command, capture_output=True, pass_fds=[output.fileno()], timeout=_TIMEOUT_SECONDS
            )
            contents: dict[str, Any] = json.loads(child.stdout.splitlines()[-1])
        except (subprocess.TimeoutExpired, ValueError, IndexError):
            contents = {"error": "the frame library could not read it"}
        if "error" in contents:
            raise InputError(
                f"{path}: truncated or corrupt GWF ({contents['error']}). Download or copy it "
                "again."
            )
        return contents


def open_frames(path: Path, hints: Hints) -> list[Candidate]:
    """One candidate per frame and channel."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path}: over the limit of {_MAX_BYTES // 10**9} GB for a frame file. Extract the "
            "strain."
        )
    decoder = _FrameDecoder(hints.channels)
    spool = decoded(decoder, path)
    flags: dict[str | None, dict[str, list[Interval]]] = {}
    found = []
    for name, start, step, offset, length in spool.contents["series"]:
        own = flags.setdefault(detector_in(name), {})
        if bits := next(
            (bits for suffix, bits in _MASK_BITS.items() if name.endswith(suffix)), None
        ):
            mask = np.nan_to_num(spool.values(offset, offset + length)).astype(np.int64)
            for flag, times in failing_times(mask, bits, start, step).items():
                own.setdefault(flag, []).extend(times)
        else:
            reader = SpoolReader(decoder, path.absolute(), offset)
            found.append(
                Candidate(
                    name,
                    length,
                    reader,
                    detector_in(name),
                    1 / step if step else np.inf,
                    start,
                    own,
                )
            )
    return found or [
        Candidate(name, 0, SpoolReader(decoder, path, 0)) for name in spool.contents["others"]
    ]
