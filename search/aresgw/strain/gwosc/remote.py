"""Strain that stays on the server until it is read, and then passes through the cache."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import filelock
import numpy as np
import requests

from aresgw.detectors import TRIGGERING
from aresgw.settings import Hints
from aresgw.strain.gwosc import service
from aresgw.strain.gwosc.cache import STREAMED, StrainCache
from aresgw.strain.gwosc.download import ATTEMPTS, NoRoom, asked_wait, download, is_passing
from aresgw.strain.gwosc.service import RemoteFile
from aresgw.strain.inputs import open_file
from aresgw.strain.source import Samples, Source
from aresgw_engines.errors import AresGWError, InputError

PATIENCE_SECONDS = 3 * 3600
"""How long a search waits for a server that is down."""
_MOST_LOST_IN_A_ROW = 6
"""More files than this failing one after another means that the server is down after all."""
_LONGEST_PAUSE_SECONDS = 60
_MOST_THROTTLED = 50


class Stopped(AresGWError):
    """The search is ending, so a download was given up."""


class Fetcher:
    """Gets files for all the threads of this process, and remembers those that never came."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self._lost: dict[str, str] = {}
        self._lost_in_a_row = 0
        self._not_before = 0.0
        """When the server allows the next request, on the steady clock."""

    def reset(self) -> None:
        """For a new search, which tries every file again."""
        self.stop.clear()
        self._lost = {}
        self._lost_in_a_row = 0

    def _check_stop(self, *_: object) -> None:
        if self.stop.is_set():
            raise Stopped("The search was stopped.")

    def path(self, file: RemoteFile, cache: StrainCache, evict: bool = True) -> Path:
        """The file on disk. Raises `InputError` if it never arrives, and may raise `NoRoom`."""
        path = cache.folder / f"{STREAMED}{file.name}"
        for found in (path, cache.folder / file.name):
            if cache.touch(found):
                return found
        locks = cache.folder.parent / "downloading"
        locks.mkdir(exist_ok=True)
        lock = filelock.FileLock(locks / file.name, timeout=0.2, poll_interval=0.01)
        while not lock.is_locked:
            self._check_stop()
            with contextlib.suppress(filelock.Timeout):
                lock.acquire()
        try:
            if file.url not in self._lost and not path.exists():
                self._get(file, path, functools.partial(cache.reserve, evict=evict))
        finally:
            lock.release()
        if file.url in self._lost:
            raise InputError(self._lost[file.url])
        return path

    def _get(self, file: RemoteFile, path: Path, reserve: Callable[[Path, int], bool]) -> None:
        failures = throttled = 0
        started = time.monotonic()
        while True:
            while (wait := self._not_before - time.monotonic()) > 0:
                self.stop.wait(wait)
                self._check_stop()
            try:
                download(file.url, path, reserve, self._check_stop)
                self._lost_in_a_row = 0
                return
            except (requests.RequestException, ValueError) as error:
                asked = asked_wait(error)
                if (
                    asked is not None
                    and throttled < _MOST_THROTTLED
                    and service.status_of(error) == 429
                ):
                    throttled += 1
                else:
                    failures += 1
                if not is_passing(error) or (failures >= ATTEMPTS and not self._is_down(file)):
                    self._lost_in_a_row += is_passing(error)
                    cause = (
                        str(error)
                        if isinstance(error, ValueError)
                        else service.describe_failure("it", error)
                    )
                    self._lost[file.url] = f"it never arrived. {cause.partition('. ')[0]}"
                    return
                if time.monotonic() - started > PATIENCE_SECONDS:
                    raise AresGWError(service.describe_failure(file.name, error)) from error
                if failures == ATTEMPTS:
                    logging.getLogger("aresgw").warning(
                        "%s is not answering. Waiting for it.", service.host()
                    )
            if asked is not None:
                self._not_before = max(self._not_before, time.monotonic() + asked)
            else:
                self.stop.wait(min(0.25 * 1.5**failures, _LONGEST_PAUSE_SECONDS))
            self._check_stop()

    def _is_down(self, file: RemoteFile) -> bool:
        """Whether the fault is the server's and not this file's, so that waiting is worthwhile."""
        keeps_failing = self._lost_in_a_row >= _MOST_LOST_IN_A_ROW and file.detector in TRIGGERING
        return keeps_failing or not service.is_up()

    def prefetch(self, file: RemoteFile, cache: StrainCache) -> bool:
        """Get a file if the cache has room for it. What fails is reported when it is read."""
        try:
            self.path(file, cache, evict=False)
        except NoRoom:
            return False
        except AresGWError:
            pass
        return True


FETCHER = Fetcher()


@functools.lru_cache(maxsize=32)
def _opened(path: Path, detector: str, changed_ns: int) -> Source:
    sources = open_file(path, Hints(detectors={str(path): detector}))
    return next(source for source in sources if source.detector == detector)


@dataclass(frozen=True)
class RemoteReader:
    """Reads a file on the server. Samples that fail one of its own `quality` flags are NaN."""

    file: RemoteFile
    rate: int
    cache: StrainCache
    quality: tuple[str, ...]

    def local(self) -> Source:
        """The file, fetched if need be."""
        path = FETCHER.path(self.file, self.cache)
        source = _opened(path, self.file.detector, path.stat().st_mtime_ns)
        if (source.start, source.rate) != (self.file.times[0], self.rate):
            raise InputError(
                f"it starts at GPS {source.start:.0f} and has {source.rate} Hz, unlike its name"
            )
        return source

    def __call__(self, first: int, stop: int) -> Samples:
        try:
            source = self.local()
            values = source.read(first, stop)
        except (OSError, InputError):  # Another reader may have evicted it just now.
            source = self.local()
            values = source.read(first, stop)
        failing = [times for name in self.quality for times in source.flags.get(name, [])]
        for times in failing:
            low, high = (max(round((time - source.start) * self.rate) - first, 0) for time in times)
            if low < min(high, len(values)):
                values = values if values.flags.writeable else values.copy()
                values[low:high] = np.nan
        return values
