"""Putting finished chunks together as one result."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from aresgw import intervals
from aresgw.candidates.reference import Reference
from aresgw.candidates.result import SearchResult
from aresgw.candidates.significance import Background
from aresgw.scan.chunks import ChunkResult, trigger_floor
from aresgw.scan.geometry import Chunk, cell_start
from aresgw.scan.plan import Plan
from aresgw.scan.skipped import Skipped, account
from aresgw.scan.triggers import Triggers
from aresgw.settings import Settings
from aresgw_engines.metadata import ModelInfo

EDGE = Skipped(-math.inf, math.inf, "at the edge of the data, where filters settle")
_HIGHEST_REFERENCE_HIGHPASS = 20.0
"""Hz. Both stages start here, so a lower high-pass leaves the statistic as it is."""


def _distinct(*groups: list[str]) -> list[str]:
    return list(dict.fromkeys(itertools.chain(*groups)))


def _lost(chunk: Chunk, info: ModelInfo) -> Skipped:
    start, end = (
        cell_start(info, cell) / info.sample_rate for cell in (chunk.cells.start, chunk.cells.stop)
    )
    return Skipped(chunk.span.origin + start, chunk.span.origin + end, "lost with its workers")


def _background(
    results: list[ChunkResult], settings: Settings, step: float, notes: list[str]
) -> Background | None:
    wanted = settings.time_slides
    allowed = sorted({result.slides for result in results if result.analysed}) or [0]
    if allowed[0] < wanted and not settings.background_time:
        count = f"{allowed[0]} to {allowed[-1]}" if len(allowed) > 1 else allowed[0]
        notes.append(
            f"The data allows {count} time slides of {step:g} s, not {wanted}. "
            "More need longer stretches of strain, or on long ones a larger --chunk-seconds."
        )
    stretches = [
        (*times, result.slides) for result in results for times in intervals.union(result.analysed)
    ]
    triggers = Triggers.concatenate([result.background for result in results])
    found = Background(triggers, np.reshape(stretches, (-1, 3)))
    if found.live_time < 0.99 * (settings.background_time or 0):
        notes.append("Gaps in the strain left less background than --background-time asked for.")
    return found if allowed[-1] else None


def reference_notes(result: SearchResult, info: ModelInfo) -> list[str]:
    """Why the model's reference background is not used, or may mislead."""
    if result.background or not info.reference or result.ranked_by == "network":
        return []
    if result.reference is None:
        return ["The reference background does not hold at this --highpass, so it is not used."]
    candidates = result.candidates.peaks(result.floor, info.cluster_window_seconds).stat
    quiet = candidates[candidates < info.threshold].astype(np.float64)
    warning = result.reference.warning(quiet, info.threshold, result.analysed_seconds)
    return [warning] if warning else []


def empty_result(info: ModelInfo, settings: Settings) -> SearchResult:
    """A result with no time in it yet, which thresholds and clusters as this search will."""
    combined = info.second_stage is not None and not settings.network_only
    reference = None
    if combined and info.reference and settings.highpass <= _HIGHEST_REFERENCE_HIGHPASS:
        reference = Reference.from_dict(info.reference)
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
        reference=reference,
        merger_rate=settings.merger_rate,
    )
    return blank.reclustered(settings.threshold, settings.cluster_window)


def assemble(
    plan: Plan,
    results: list[ChunkResult],
    info: ModelInfo,
    settings: Settings,
    notes: list[str],
    provenance: dict[str, Any],
    borrowed: Background | None = None,
) -> SearchResult:
    """`results` follows the plan's chunks. A `borrowed` background stands in for time slides.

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
    whole = replace(
        empty_result(info, settings),
        outputs=Triggers.concatenate([result.outputs for result in results]),
        candidates=Triggers.concatenate([result.candidates for result in results]),
        analysed=analysed,
        skipped=account(intervals.subtract(plan.covered, analysed), [*causes, EDGE]),
        hardware_injections=plan.hardware_injections,
        background=borrowed or _background(results, settings, info.slide_step_seconds, notes),
        notes=notes,
        problems=_distinct(plan.problems, *(result.findings.problems for result in results)),
        provenance=provenance,
    )
    return replace(whole, notes=notes + reference_notes(whole, info))
