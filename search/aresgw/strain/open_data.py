"""Fetching strain from the Gravitational Wave Open Science Center, with a local cache."""

import json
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


def _host() -> str:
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
        lambda site: locate.get_event_urls(name, detector=site, duration=32, host=_host()),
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

    def urls(detector: str) -> list[str]:
        # The run's own listing also serves ranges that the detector covers only in part.
        files = api.v2.fetch_run_strain_files(
            detector=detector, start=first, end=last, sample_rate=4096, host=_host()
        )
        return [file["hdf5_url"] for file in files if _overlaps(file["hdf5_url"], first, last)]

    return _fetch(f"GPS {first} to {last}", urls, on_download)


def _overlaps(url: str, start: int, end: int) -> bool:
    span = re.search(r"-(\d+)-(\d+)\.\w+$", url)
    return not span or (int(span[1]) < end and int(span[1]) + int(span[2]) > start)


@contextmanager
def _explained(request: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except requests.HTTPError as error:
        if error.response is not None and error.response.status_code == 404:
            raise InputError(
                f"GWOSC has nothing for {request}. Check it against gwosc.org/eventapi."
            ) from error
        raise InputError(
            f"GWOSC refused the request for {request} ({error}). Try again later."
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"GWOSC gave no usable answer for {request} ({error}). Check it, or try later."
        ) from error
    except (requests.RequestException, tenacity.RetryError) as error:
        raise InputError(
            f"Cannot fetch {request}: {_host()} cannot be reached, or the connection broke. Check "
            "your network and try again, or download the H1 and L1 files elsewhere and open them."
        ) from error


def _fetch(
    request: str, find_urls: Callable[[str], list[str]], on_download: OnDownload
) -> list[Path]:
    folder = cache_folder("gwosc")
    index = folder / f"{request.replace(' ', '-')}.json"
    try:
        paths = [folder / name for name in json.loads(index.read_text())]
        if all(path.is_file() for path in paths):
            return paths
    except (OSError, ValueError):
        pass
    with _explained(request):
        urls = {detector: find_urls(detector) for detector in DETECTORS}
    if missing := [detector for detector, found in urls.items() if not found]:
        raise InputError(
            f"GWOSC has no {' or '.join(missing)} strain for {request}. The search needs both H1 "
            "and L1."
        )
    paths = [
        _download(url, folder, request, on_download) for found in urls.values() for url in found
    ]
    with atomic_path(index) as temporary:
        temporary.write_text(json.dumps([path.name for path in paths]))
    return paths


def _download(url: str, folder: Path, request: str, on_download: OnDownload) -> Path:
    path = folder / Path(urlparse(url).path).name
    if path.is_file():
        return path
    with atomic_path(path) as temporary, _explained(request), temporary.open("wb") as file:
        with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response:
            response.raise_for_status()
            for block in response.iter_content(2**18):
                file.write(block)
                on_download(path.name, file.tell(), int(response.headers.get("Content-Length", 0)))
                if file.tell() > _MAX_FILE_BYTES:
                    raise ValueError(f"{path.name} is larger than 2 GB")
        file.flush()
        if not h5py.is_hdf5(temporary):
            raise ValueError(f"{path.name} is not HDF5")
    return path
