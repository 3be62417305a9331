"""A user's lists of time to leave out and of time to keep, and telling one from the other."""

import re
from pathlib import Path

from aresgw.settings import Interval
from aresgw.strain.segments.files import read_segment_file
from aresgw_engines.errors import InputError

GOOD_TIME_NAME = re.compile(
    r"(?<![A-Z0-9])([HLV]1|BOTH)_(DATA|(CBC|BURST)\w*_CAT\d|NO_\w+_HW_INJ)"
    r"|ANALYSIS_READY|SCIENCE|OBSERVING|OBS_INTENT",
    re.IGNORECASE,
)
"""Flags that are active while data is good. GWOSC's, even its CAT1, list the time that passes."""
_BAD_TIME_NAME = re.compile("VETO|GLITCH", re.IGNORECASE)


def read_vetoes(path: Path) -> tuple[Interval, ...]:
    """Time to leave out. A file that says that it lists good time is refused."""
    segments, flags = read_segment_file(Path(path))
    for flag in flags:
        if GOOD_TIME_NAME.search(flag) and not _BAD_TIME_NAME.search(flag):
            raise InputError(
                f"{path}: {flag} lists good time, so a veto would drop the wrong part. "
                "Give it with --segments instead of --veto."
            )
    return tuple(segments)


def read_good_time(path: Path) -> tuple[Interval, ...]:
    """Time to keep. A file that says that it lists vetoes is refused."""
    segments, flags = read_segment_file(Path(path))
    for flag in flags:
        if _BAD_TIME_NAME.search(flag):
            raise InputError(f"{path}: {flag} lists bad time. Give it with --veto, not --segments.")
    if not segments:
        raise InputError(f"{path}: lists no good time, so nothing would be searched. Check it.")
    return tuple(segments)
