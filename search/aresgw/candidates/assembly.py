"""Putting finished chunks together as one result."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from aresgw import intervals
from aresgw.candidates.result import SearchResult
from aresgw.candidates.significance import Background
from aresgw.scan.chunks import ChunkResult, trigger_floor
from aresgw.scan.geometry import Chunk, cell_start
from aresgw.scan.plan import Plan
from aresgw.scan.skipped import Skipped, account
from aresgw.scan.triggers import Triggers
from aresgw.settings import Settings
from aresgw_engines.metadata import ModelInfo

_EDGE = Skipped(-math.inf, math.inf, "at the edge of the data, where filters settle")


def _distinct(*groups: list[str]) -> list[str]:
    return list(dict.fromkeys(itertools.chain(*groups)))


def _lost(chunk: Chunk, info: ModelInfo) -> Skipped:
    start, end = (
        cell_start(info, cell) / info.sample_rate for cell in (chunk.cells.start, chunk.cells.stop)
    )
    return Skipped(chunk.span.origin + start, chunk.span.origin + end, "lost with its workers")


def _background(
    results: list[ChunkResult], wanted: int, step: float, notes: list[str]
) -> Background | None:
    allowed = sorted({result.slides for result in results if result.analysed}) or [0]
    if allowed[0] < wanted:
        count = f"{allowed[0]} to {allowed[-1]}" if len(allowed) > 1 else allowed[0]
        notes.append(
            f"The data allows {count} time slides of {step:g} s, not {wanted}. "
            "More need longer stretches of strain, or on long ones a larger --chunk-seconds."
        )
    if not allowed[-1]:
        return None
    stretches = [
        (*times, result.slides) for result in results for times in intervals.union(result.analysed)
    ]
    return Background(
        Triggers.concatenate([result.background for result in results]), np.array(stretches)
    )


def empty_result(info: ModelInfo, settings: Settings) -> SearchResult:
    """A result with no time in it yet, which thresholds and clusters as this search will."""
    combined = info.second_stage is not None and not settings.network_only
    blank = SearchResult(
        outputs=Triggers(),
        has_series=settings.save_series,
        floor=trigger_floor(info, settings),
        threshold=info.threshold,
        cluster_window=info.cluster_window_seconds,
        timing_tolerance=info.timing_tolerance_seconds,
        analysed=[],
        clustering="peaks" if combined or info.mode == "stream" else "chains",
        ranked_by="combination" if combined else "network",
    )
    return blank.reclustered(settings.threshold, settings.cluster_window)


def assemble(
    plan: Plan,
    results: list[ChunkResult],
    info: ModelInfo,
    settings: Settings,
    notes: list[str],
    provenance: dict[str, Any],
) -> SearchResult:
    """`results` follows the plan's chunks.

    Every second with strain ends up analysed, or skipped with a reason.
    """
    analysed = intervals.union(times for result in results for times in result.analysed)
    causes = plan.skipped + [one for result in results for one in result.findings.skipped]
    causes += [
        _lost(chunk, info)
        for chunk, result in zip(plan.chunks, results, strict=True)
        if not result.engine
    ]
    notes = _distinct(notes, plan.notes, *(result.findings.notes for result in results))
    return replace(
        empty_result(info, settings),
        outputs=Triggers.concatenate([result.outputs for result in results]),
        candidates=Triggers.concatenate([result.candidates for result in results]),
        analysed=analysed,
        skipped=account(intervals.subtract(plan.covered, analysed), [*causes, _EDGE]),
        hardware_injections=plan.hardware_injections,
        background=_background(results, settings.time_slides, info.slide_step_seconds, notes),
        notes=notes,
        problems=_distinct(plan.problems, *(result.findings.problems for result in results)),
        provenance=provenance,
    )
