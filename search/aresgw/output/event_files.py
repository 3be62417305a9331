"""A folder for each detection, with its record and what a sky mapper needs."""

import contextlib
import json
import os
from pathlib import Path

from aresgw.candidates.detection import Detection
from aresgw.candidates.result import SearchResult
from aresgw.output.snr_series import SnrSeries, snr_series
from aresgw.output.writers import detection_row
from aresgw.scan.viewer import PlannedSearch
from aresgw_engines.commands import make_folder
from aresgw_engines.errors import InputError
from aresgw_engines.files import atomic_path

FORMAT_VERSION = 1
RECORD = "event.json"
COINC = "coinc.xml"
MAX_EVENTS = 10_000


def own_folder(folder: Path, detection: Detection) -> Path:
    """Where a detection's files go."""
    return folder / f"{detection.time:.3f}"


def _is_ours(record: Path) -> bool:
    with contextlib.suppress(OSError), record.open("rb") as file:
        return file.read(64).startswith(b'{\n "aresgw_event_version"')
    return False


def remove_events(folder: Path, record_name: str = RECORD) -> None:
    """Delete the event files that an earlier search left: those beside a record of ours."""
    for record in filter(_is_ours, list(folder.glob(f"*/{record_name}"))):
        record.with_name(COINC).unlink(missing_ok=True)
        record.unlink()
        with contextlib.suppress(OSError):  # A sky map or another file of the user's keeps it.
            record.parent.rmdir()


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or in which two searches' events would mix."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"{existing}: not a folder that can be written. Choose another --events.")
    if not overwrite and any(folder.glob(f"*/{RECORD}")):
        raise InputError(
            f"{folder}: holds an earlier search's events. Choose another folder, or pass --force."
        )


def write_event(
    folder: Path,
    result: SearchResult,
    detection: Detection,
    series: list[SnrSeries] | None,
    record_name: str = RECORD,
) -> list[str]:
    """Write one detection's record, and with `series` its coinc.xml. Returns any notes."""
    from aresgw.output.coinc import write_coinc

    own = own_folder(folder, detection)
    make_folder(own)
    record = {
        "aresgw_event_version": FORMAT_VERSION,
        **detection_row(result, detection),
        "complete": not result.problems,
        "merger_rate": result.merger_rate,
        "background_live_time": result.background.live_time if result.background else None,
        "notes": result.notes,
        "provenance": {key: one for key, one in result.provenance.items() if key != "inputs"},
    }
    with atomic_path(own / record_name) as temporary:
        temporary.write_text(json.dumps(record, indent=1) + "\n")
    if series is None:
        return [f"{own} has no {COINC}, since the matched filter could not measure it."]
    with atomic_path(own / COINC) as temporary:
        write_coinc(temporary, detection, series)
    return []


def save_event(
    folder: Path, result: SearchResult, search: PlannedSearch, detection: Detection
) -> list[str]:
    """Write `GPS/event.json` and `GPS/coinc.xml` for one detection. Returns any notes."""
    series = snr_series(detection, search.plan, search.model.info, search.settings.highpass)
    return write_event(folder, result, detection, series)


def save_events(
    folder: str | os.PathLike[str], result: SearchResult, search: PlannedSearch
) -> list[str]:
    """`save_event` for every detection, in place of an earlier search's events."""
    folder = Path(folder)
    if len(result.detections) > MAX_EVENTS:
        raise InputError(
            f"{folder}: {len(result.detections)} detections are more than the {MAX_EVENTS} that "
            "--events writes. Raise --threshold."
        )
    make_folder(folder)
    remove_events(folder)
    return [note for one in result.detections for note in save_event(folder, result, search, one)]
