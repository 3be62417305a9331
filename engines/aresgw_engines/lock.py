"""Keeping other writers away from the outputs of a running search.

A search rewrites its whole result from its own memory. Anything else saved there would be erased,
or would erase its detections.
"""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from aresgw_engines.errors import InputError

_LOCK = ".aresgw-lock"


def _lock_file(output: Path) -> Path:
    real = output.resolve()
    return real / _LOCK if real.is_dir() else real.with_name(f".{real.name}{_LOCK}")


@contextlib.contextmanager
def claimed(output: Path, remark: Callable[[str], None]) -> Iterator[None]:
    """Hold a result file, or an existing folder of events. A kill frees it too."""
    import filelock

    path = _lock_file(output)
    lock = filelock.FileLock(path, timeout=0.2, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{output}: another --follow or search is writing to it. Stop that one, or choose "
            "another name."
        ) from None
    except (OSError, NotImplementedError):  # Some cluster file systems have no locks.
        remark(f"{output} cannot be locked. Make sure that no other search writes to it.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows deletes it on release instead.
            path.unlink()
        lock.release()


def check_unclaimed(output: Path) -> None:
    """Refuse an output that a running search holds."""
    if _lock_file(output).exists():
        with claimed(output, lambda _: None):
            pass
