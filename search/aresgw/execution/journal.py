"""Finished chunks on disk, so that an interrupted search can resume."""

import json
import shutil
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from aresgw.scan.chunks import ChunkResult
from aresgw.scan.skipped import Skipped
from aresgw.scan.slices import ReadingLog
from aresgw.scan.triggers import Triggers
from aresgw_engines.errors import AresGWError, InputError
from aresgw_engines.files import atomic_path

FORMAT_VERSION = 1
_TABLES = ("outputs", "background")


class Journal:
    """A folder with one file per finished chunk, and a record of the run that they belong to."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._record = folder / "run.json"

    @property
    def exists(self) -> bool:
        """Whether an earlier run left work here."""
        return self._record.is_file()

    def begin(self, run: dict[str, Any]) -> None:
        """Start afresh, or check that what is here came from the same run."""
        run = json.loads(json.dumps(run | {"format": FORMAT_VERSION}))
        if self.exists:
            try:
                earlier = json.loads(self._record.read_text())
                changed = [key for key, value in run.items() if earlier.get(key) != value]
            except (OSError, ValueError, AttributeError):
                changed = ["saved record"]
            if changed:
                raise InputError(
                    f"{self.folder}: cannot resume, because these have changed: "
                    f"{', '.join(changed)}. Repeat the original command, or pass --force without "
                    "--resume to start again."
                )
            return
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise AresGWError(
                f"{self.folder}: cannot be created ({error.strerror}). Check space and permissions."
            ) from error
        self._remove_chunks()
        with atomic_path(self._record) as temporary:
            temporary.write_text(json.dumps(run))

    def save(self, index: int, result: ChunkResult) -> None:
        """Keep a chunk, unless part of it could not be read: that is worth another try."""
        if result.findings.problems:
            return
        arrays = {
            f"{table}.{name}": values
            for table in _TABLES
            for name, values in getattr(result, table).arrays().items()
        }
        facts = [result.engine, result.analysed, asdict(result.findings), result.slides]
        with atomic_path(self.folder / f"chunk-{index}.npz") as temporary:
            np.savez(temporary, facts=json.dumps(facts), **arrays)

    def load(self, index: int) -> ChunkResult | None:
        """A saved chunk, or None if it is missing or damaged."""
        try:
            with np.load(self.folder / f"chunk-{index}.npz", allow_pickle=False) as saved:
                engine, analysed, found, slides = json.loads(str(saved["facts"]))
                outputs, background = (
                    Triggers(**{name: saved[f"{table}.{name}"] for name in Triggers().arrays()})
                    for table in _TABLES
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        findings = ReadingLog([Skipped(*one) for one in found["skipped"]], found["notes"])
        return ChunkResult(
            engine, outputs, [(start, end) for start, end in analysed], findings, background, slides
        )

    def _remove_chunks(self) -> None:
        for path in (*self.folder.glob("chunk-*.npz"), *self.folder.glob(".*.partial.*")):
            path.unlink()

    def discard(self) -> None:
        """Delete the saved work."""
        if self.exists:
            shutil.rmtree(self.folder)
