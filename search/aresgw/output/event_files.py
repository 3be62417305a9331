"""A folder for each detection, with its record and what a sky mapper needs."""

import contextlib
import json
import os
from pathlib import Path

from aresgw.candidates.result import SearchResult
from aresgw.output.snr_series import snr_series
from aresgw.output.writers import detection_rows
from aresgw.scan.viewer import PlannedSearch
from aresgw_engines.commands import make_folder
from aresgw_engines.errors import InputError
from aresgw_engines.files import atomic_path

FORMAT_VERSION = 1
RECORD = "event.json"
COINC = "coinc.xml"
MAX_EVENTS = 10_000


def _earlier_files(folder: Path) -> list[Path]:
    """The event files that an earlier search left: those beside a record of ours."""
    files = []
    for record in folder.glob(f"*/{RECORD}"):
        with contextlib.suppress(OSError), record.open("rb") as file:
            if file.read(64).startswith(b'{\n "aresgw_event_version"'):
                files += [record.with_name(COINC), record]
    return files


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or in which two searches' events would mix."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"{existing}: not a folder that can be written. Choose another --events.")
    if not overwrite and any(folder.glob(f"*/{RECORD}")):
        raise InputError(
            f"{folder}: holds an earlier search's events. Choose another folder, or pass --force."
        )


def save_events(
    folder: str | os.PathLike[str], result: SearchResult, search: PlannedSearch
) -> list[str]:
    """Write `GPS/event.json` and `GPS/coinc.xml`, in place of earlier ones. Returns any notes."""
    from aresgw.output.coinc import write_coinc

    folder = Path(folder)
    if len(result.detections) > MAX_EVENTS:
        raise InputError(
            f"{folder}: {len(result.detections)} detections are more than the {MAX_EVENTS} that "
            "--events writes. Raise --threshold."
        )
    make_folder(folder)
    for path in _earlier_files(folder):
        path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # A sky map or another file of the user's keeps it.
            path.parent.rmdir()

    shared = {
        "complete": not result.problems,
        "merger_rate": result.merger_rate,
        "background_live_time": result.background.live_time if result.background else None,
        "notes": result.notes,
        "provenance": {key: one for key, one in result.provenance.items() if key != "inputs"},
    }
    notes = []
    for detection, row in zip(result.detections, detection_rows(result), strict=True):
        own = folder / f"{detection.time:.3f}"
        make_folder(own)
        with atomic_path(own / RECORD) as temporary:
            record = {"aresgw_event_version": FORMAT_VERSION} | row | shared
            temporary.write_text(json.dumps(record, indent=1) + "\n")
        series = snr_series(detection, search.plan, search.model.info, search.settings.highpass)
        if series is None:
            notes.append(f"{own} has no {COINC}, since the matched filter could not measure it.")
            continue
        with atomic_path(own / COINC) as temporary:
            write_coinc(temporary, detection, series)
    return notes
