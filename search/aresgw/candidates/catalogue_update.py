"""Fetching GWOSC's current list of confident events."""

import time
from contextlib import suppress
from pathlib import Path

import requests

from aresgw.candidates import catalogue
from aresgw.strain import open_data
from aresgw_engines.errors import AresGWError

_TIMEOUT_SECONDS = 4
_MOST_PAGES = 100
_STALE_SECONDS = 7 * 86400
_JUST_NOW_SECONDS = 10


def update() -> int:
    """Fetch and keep the list; returns how many events now have names."""
    pairs = []
    with open_data.explained("the catalogue"):
        # The gwosc package would wait and retry, and a search must not be held up for names.
        for page in range(1, _MOST_PAGES + 1):
            response = requests.get(
                f"{open_data.host()}/api/v2/catalogs/GWTC/events",
                {"format": "json", "pagesize": "500", "page": str(page)},
                timeout=_TIMEOUT_SECONDS,
            )
            response.raise_for_status()
            listing = response.json()
            pairs += [(event["name"], event["gps"]) for event in listing["results"]]
            if not listing["next"]:
                break
        catalogue.store(pairs)
    return len(catalogue.events())


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime if path.exists() else float("inf")


def refresh_after(fetched: list[Path]) -> list[Path]:
    """Update a stale list if one of these files has just come from GWOSC, so it can be reached.

    If that fails, the names at hand serve. Returns `fetched`.
    """
    with suppress(AresGWError, OSError):
        is_stale = _age(catalogue.cached_file()) > _STALE_SECONDS
        if is_stale and min(map(_age, fetched)) < _JUST_NOW_SECONDS:
            update()
    return fetched
