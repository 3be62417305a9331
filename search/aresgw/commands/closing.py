"""The last lines of aresgw-run."""

import sys
from collections.abc import Iterable
from pathlib import Path

from aresgw.candidates.result import SearchResult
from aresgw.output.text import shortened


def report_outcome(result: SearchResult, written: Iterable[Path]) -> int:
    """Name the outputs and any problems. Returns the exit status: 1 if the result is incomplete."""
    for path in written:
        print(f"Wrote {path}")
    for problem in shortened(result.problems, 30):
        print(f"aresgw-run: incomplete: {problem}", file=sys.stderr)
    return 1 if result.problems else 0
