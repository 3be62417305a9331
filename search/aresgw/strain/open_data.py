"""Fetching strain from the Gravitational Wave Open Science Center, with a local cache."""

import functools
import itertools
import json
import logging
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlparse

import h5py
import requests
import tenacity
from gwosc import api, locate

from aresgw import intervals
from aresgw.settings import Interval
from aresgw_engines.errors import InputError
from aresgw_engines.files import atomic_path, cache_folder
from aresgw_engines.metadata import DETECTORS

OnDownload = Callable[[str, int, int], None]
"""Told a file's name, the bytes received and the bytes expected.

It may raise to stop the download.
"""

MAX_RANGE_SECONDS = 31 * 86400
_MAX_FILE_BYTES = 2_000_000_000
_TIMEOUT_SECONDS = 20
_CONTEXT_SECONDS = 8
"""Strain this near a range is fetched too, so that a merger at its edge can be scored."""
_ATTEMPTS = 4
_LONGEST_WAIT_SECONDS = 60
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


def host() -> str:
    """GWOSC's address, or a mirror's."""
    return os.environ.get("GWOSC_SERVER_URL", api.DEFAULT_URL)


def fetch_event(name: str, on_download: OnDownload = lambda *_: None) -> list[Path]:
    """The H1 and L1 files around a named event: of 32 s where GWOSC has them, else 4096 s."""
    name = re.sub(r"^gw", "GW", name.strip())
    if not re.fullmatch(r"[\w.-]{1,40}", name, re.ASCII):
        raise InputError(
            f"'{name}' is not an event name. Names look like GW150914 or GW190521_074359."
        )
    return _fetch(
        name,
        lambda site: locate.get_event_urls(name, detector=site, duration=32, host=host()),
        on_download,
    )


def fetch_range(start: float, end: float, on_download: OnDownload = lambda *_: None) -> list[Path]:
    """The H1 and L1 files that overlap a range of GPS times."""
    first = math.floor(start)
    last = math.ceil(end)
    if not 0 < last - first <= MAX_RANGE_SECONDS:
        raise InputError(
            "The range must end after it starts, and last at most 31 days. Fetch longer ones in "
            "parts."
        )

    wanted = (first - _CONTEXT_SECONDS, last + _CONTEXT_SECONDS)

    def urls(detector: str) -> list[str]:
        # The run's own listing also serves ranges that the detector covers only in part.
        files = api.v2.fetch_run_strain_files(
            detector=detector, start=wanted[0], end=wanted[1], sample_rate=4096, host=host()
        )
        links = [file["hdf5_url"] for file in files]
        return [link for link in links if intervals.intersect([_covered(link)], [wanted])]

    def is_whole(paths: list[Path]) -> bool:
        times = [[_covered(one.name) for one in paths if f"-{d}_" in one.name] for d in DETECTORS]
        return not intervals.subtract([(first, last)], intervals.intersect(*times))

    return _fetch(f"GPS {first} to {last}", urls, on_download, is_whole)


def _covered(name: str) -> Interval:
    """The GPS times in a GWOSC file's name; all time if it has none."""
    span = re.search(r"-(\d+)-(\d+)\.\w+$", name)
    return (int(span[1]), int(span[1]) + int(span[2])) if span else (-math.inf, math.inf)


def _status(error: BaseException | None) -> int | None:
    """The HTTP status behind a failed request, if the server answered."""
    if isinstance(error, tenacity.RetryError):
        attempt = error.last_attempt
        return None if attempt.failed else int(attempt.result().status_code)
    response = getattr(error, "response", None)
    return None if response is None else int(response.status_code)


@contextmanager
def explained(request: str) -> Iterator[None]:
    """Turn whatever goes wrong in asking GWOSC for `request` into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"GWOSC gave no usable answer for {request} ({error}). Check it, or try later."
        ) from error
    except (requests.RequestException, tenacity.RetryError) as error:
        status = _status(error)
        if status is None:
            message = (
                f"Cannot fetch {request}: {host()} cannot be reached, or the connection broke. "
                "Check your network and try again, or download the H1 and L1 files elsewhere."
            )
        elif status == 404:
            message = f"GWOSC has nothing for {request}. Check it against gwosc.org/eventapi."
        elif status == 429:
            message = (
                f"GWOSC is limiting the rate of requests (HTTP 429), so {request} was not fetched. "
                "Wait a few minutes and try again; finished downloads are kept."
            )
        else:
            state = "is unavailable" if status >= 500 else "refused"
            message = f"GWOSC {state} (HTTP {status}) for {request}. Try again later."
        raise InputError(message) from error


def _fetch(
    request: str,
    find_urls: Callable[[str], list[str]],
    on_download: OnDownload,
    is_whole: Callable[[list[Path]], bool] = bool,
) -> list[Path]:
    """An earlier answer is used again if it `is_whole`, or if GWOSC cannot be asked."""
    folder = cache_folder("gwosc")
    index = folder / f"{request.replace(' ', '-')}.json"
    try:
        earlier = [folder / name for name in json.loads(index.read_text())]
    except (OSError, ValueError, TypeError):
        earlier = []
    if not all(map(h5py.is_hdf5, earlier)):
        earlier = []
    if is_whole(earlier):
        return earlier
    try:
        api.v2.JSON_CACHE.clear()
        with explained(request):
            urls = {detector: find_urls(detector) for detector in DETECTORS}
    except InputError as error:
        if not earlier:
            raise
        logging.getLogger("aresgw").warning("%s Using the part that was fetched before.", error)
        return earlier
    if missing := [detector for detector, found in urls.items() if not found]:
        raise InputError(
            f"GWOSC has no {' or '.join(missing)} strain for {request}. "
            "The search needs both H1 and L1."
        )
    paths = []
    for url in itertools.chain(*urls.values()):
        paths.append(path := folder / Path(urlparse(url).path).name)
        if not h5py.is_hdf5(path):
            with atomic_path(path) as temporary, explained(request):
                _download(url, temporary, functools.partial(on_download, path.name))
    with atomic_path(index) as temporary:
        temporary.write_text(json.dumps([path.name for path in paths]))
    return paths


def _is_passing(error: BaseException) -> bool:
    broken = (requests.Timeout, requests.ConnectionError, requests.exceptions.ChunkedEncodingError)
    return isinstance(error, broken) or _status(error) in _PASSING_STATUSES


def _seconds_to_wait(state: tenacity.RetryCallState) -> float:
    """As long as the server asks, or else longer each time."""
    response = getattr(state.outcome and state.outcome.exception(), "response", None)
    asked = "" if response is None else response.headers.get("Retry-After", "")
    return min(int(asked), _LONGEST_WAIT_SECONDS) if asked.isdecimal() else state.attempt_number / 2


@tenacity.retry(
    retry=tenacity.retry_if_exception(_is_passing),
    wait=_seconds_to_wait,
    stop=tenacity.stop_after_attempt(_ATTEMPTS),
    reraise=True,
)
def _download(url: str, path: Path, on_bytes: Callable[[int, int], None]) -> None:
    with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response:
        response.raise_for_status()
        with path.open("wb") as file:
            for block in response.iter_content(2**18):
                file.write(block)
                on_bytes(file.tell(), int(response.headers.get("Content-Length", 0)))
                if file.tell() > _MAX_FILE_BYTES:
                    raise ValueError("a file is larger than 2 GB")
    try:
        h5py.File(path, locking=False).close()  # This also notices a file that is cut short.
    except OSError as error:
        raise ValueError("a file is not whole HDF5") from error
