"""Downloading one file, from a server that may be busy."""

import contextlib
import email.utils
import threading
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import requests

from aresgw.strain.gwosc import service
from aresgw.strain.gwosc.cache import UNFINISHED
from aresgw_engines.errors import AresGWError

MOST_CONNECTIONS = 4
ATTEMPTS = 4
MAX_FILE_BYTES = 2_000_000_000
_TIMEOUT_SECONDS = 20
_LONGEST_WAIT_SECONDS = 3600
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)

_CONNECTIONS = threading.BoundedSemaphore(MOST_CONNECTIONS)


class NoRoom(Exception):
    """The cache has no room, and nothing was to be evicted for this file."""


class Damaged(ValueError):
    """What arrived is not a whole HDF5 file."""


def is_passing(error: BaseException) -> bool:
    """Whether another attempt might succeed."""
    broken = (requests.Timeout, requests.ConnectionError, requests.exceptions.ChunkedEncodingError)
    return isinstance(error, (*broken, Damaged)) or service.status_of(error) in _PASSING_STATUSES


def asked_wait(error: BaseException) -> float | None:
    """The seconds in the answer's Retry-After, which may also be a date."""
    response = getattr(error, "response", None)
    asked = "" if response is None else response.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return min(int(asked), _LONGEST_WAIT_SECONDS)
    with contextlib.suppress(ValueError):
        seconds = email.utils.parsedate_to_datetime(asked).timestamp() - time.time()
        return min(max(seconds, 0), _LONGEST_WAIT_SECONDS)
    return None


def download(
    url: str, path: Path, reserve: Callable[[Path, int], bool], on_bytes: Callable[[int, int], None]
) -> None:
    """One attempt. The file appears whole, or not at all.

    Args:
        url: Where it is.
        path: Where it goes. Nothing else may be downloading to it.
        reserve: Creates a file of a size, if there is room for it.
        on_bytes: Told the bytes received and expected. It may raise to stop the download.
    """
    temporary = path.with_name(path.name + UNFINISHED)
    try:
        with _CONNECTIONS, requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response:
            response.raise_for_status()
            expected = int(response.headers.get("Content-Length", 0))
            if not reserve(temporary, min(expected, MAX_FILE_BYTES)):
                raise NoRoom
            with temporary.open("rb+") as file:
                for block in response.iter_content(2**20):
                    file.write(block)
                    on_bytes(file.tell(), expected)
                    if file.tell() > MAX_FILE_BYTES:
                        raise ValueError("a file is larger than 2 GB")
                file.truncate()
        try:
            h5py.File(temporary, locking=False).close()  # This also notices a file cut short.
        except OSError as error:
            raise Damaged("a file is not whole HDF5") from error
        temporary.replace(path)
    except requests.RequestException:
        raise
    except OSError as error:
        raise AresGWError(
            f"{path.parent}: cannot write ({error.strerror}). Free some space, lower --cache-size, "
            "or set ARESGW_CACHE to another folder."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)
