"""Keeping a second live search away from the first one's outputs.

Each rewrites the whole result from its own memory, so two would erase each other's detections.
"""

import contextlib
import fcntl
from collections.abc import Callable, Iterator
from pathlib import Path

from aresgw_engines.errors import InputError

_LOCK = ".aresgw-lock"


@contextlib.contextmanager
def claimed(output: Path, remark: Callable[[str], None]) -> Iterator[None]:
    """Hold a result file, or an existing folder of events. A kill frees it too."""
    lock = output / _LOCK if output.is_dir() else output.with_name(f".{output.name}{_LOCK}")
    with lock.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{output}: another --follow is writing to it. Stop that one, or choose another "
                "-o and --events."
            ) from None
        except OSError:  # Some cluster file systems have no locks; the search must still run.
            remark(f"{output} cannot be locked. Make sure that no other --follow writes to it.")
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)
