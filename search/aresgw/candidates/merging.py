"""Joining the results of separate searches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from aresgw import intervals
from aresgw.candidates.accumulator import Accumulator
from aresgw.candidates.marks import MAX_COMMENT, SAME_DETECTION_SECONDS, Mark
from aresgw.candidates.result import SearchResult
from aresgw.candidates.significance import Background
from aresgw.scan.findings import ReadingLog, clipped
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval
from aresgw_engines.errors import InputError

_MUST_MATCH = ("network_only", "highpass", "quality", "background", "merger_rate")
"""The settings that change what noise scores, or how it is rated."""


def _check_alike(results: Sequence[SearchResult], names: Sequence[str]) -> None:
    def facts(result: SearchResult) -> dict[str, Any]:
        settings = {
            f"--{name.replace('_', '-')}": result.origin.settings.get(name) for name in _MUST_MATCH
        }
        settings["--quality"] = sorted(settings["--quality"] or ())
        made = {"model": result.origin.model_sha256, "bank or ranking": result.origin.method}
        return made | settings | {"--cluster-window": result.cluster_window}

    first = facts(results[0])
    for result, name in zip(results, names, strict=True):
        for what, value in facts(result).items():
            if value != first[what]:
                raise InputError(
                    f"{name}: made with another {what} than {names[0]}, so their statistics do "
                    "not compare. Search one of them again, as the other was."
                )


def _shares(results: Sequence[SearchResult]) -> list[list[Interval]]:
    """The time that each supplies. Two detectors go before one, time slides before none, and else
    the earlier in the list."""
    shares: list[list[Interval]] = [[] for _ in results]
    order = sorted(range(len(results)), key=lambda index: results[index].background is None)
    taken: list[Interval] = []
    for kind in ("coincident", "analysed"):
        for index in order:
            own = intervals.subtract(getattr(results[index], kind), taken)
            shares[index] = intervals.union(shares[index] + own)
            taken = intervals.union(taken + own)
    return shares


def _within(triggers: Triggers, times: list[Interval], floor: float) -> Triggers:
    return triggers.select(intervals.contains(times, triggers.time) & (triggers.stat > floor))


def _background(
    results: Sequence[SearchResult], shares: list[list[Interval]], floor: float
) -> Background | None:
    if results[0].origin.settings.get("background") or not any(one.background for one in results):
        return results[0].background  # All of them borrowed the same one, or have none.
    stretches = []
    parts = []
    for result, share in zip(results, shares, strict=True):
        background = result.background
        own = (
            background.stretches.tolist()
            if background
            else [(*one, 0) for one in result.coincident]
        )
        stretches += [
            (*times, slides)
            for *whole, slides in own
            for times in intervals.within(share, (whole[0], whole[1]))
        ]
        parts += [_within(background.triggers, share, floor)] if background else []
    merged = Background.joined(parts, stretches)
    return merged if merged.live_time else None


def _marks(results: Sequence[SearchResult]) -> tuple[Mark, ...]:
    """Two marks of one detection become one. Verdicts that disagree become "unsure"."""
    groups: list[list[Mark]] = []
    for mark in sorted(
        {mark for result in results for mark in result.marks},
        key=lambda mark: (mark.time, mark.comment),
    ):
        if groups and mark.time - groups[-1][0].time < SAME_DETECTION_SECONDS:
            groups[-1].append(mark)
        else:
            groups.append([mark])
    merged = []
    for group in groups:
        verdicts = sorted({mark.verdict for mark in group} - {""})
        comments = list(dict.fromkeys(mark.comment for mark in group if mark.comment))
        if len(verdicts) > 1:
            comments.insert(0, f"Marked both {' and '.join(verdicts)}")
        verdict = "unsure" if len(verdicts) > 1 else "".join(verdicts)
        merged.append(Mark(group[0].time, verdict, "; ".join(comments)[:MAX_COMMENT]))
    return tuple(merged)


def _provenance(results: Sequence[SearchResult]) -> dict[str, Any]:
    origins = [result.origin for result in results]
    kept = (
        "software_version",
        "model",
        "model_sha256",
        "model_info",
        "method",
        "settings",
        "hints",
    )
    return {key: results[0].provenance[key] for key in kept if key in results[0].provenance} | {
        "inputs": list({one["path"]: one for origin in origins for one in origin.inputs}.values()),
        "engine": ", ".join(
            sorted({name for origin in origins for name in origin.engine.split(", ")})
        ),
        "simulated": all(origin.simulated for origin in origins),
        "merged": [
            {
                key: one
                for key, one in result.provenance.items()
                if key not in ("inputs", "model_info")
            }
            for result in results
        ],
    }


def merge_results(results: Sequence[SearchResult], names: Sequence[str] = ()) -> SearchResult:
    """One result from several of the same model and settings. Time that they share counts once.

    Args:
        results: What `search` or `load_result` returned.
        names: What to call each in an error.

    Raises:
        InputError: They were made in ways that do not compare.
    """
    if not results:
        raise InputError("There are no results to merge. Give at least one.")
    _check_alike(results, names or [f"result {index + 1}" for index in range(len(results))])
    has_series = all(result.has_series for result in results)
    floor = max(result.floor for result in results)
    lowest = -np.inf if has_series else floor
    empty: dict[str, Any] = {
        name: [] for name in ("analysed", "skipped", "gates", "ranges", "notes", "problems")
    }
    whole = Accumulator(
        replace(results[0], outputs=Triggers(), candidates=Triggers(), coverage={}, **empty)
    )
    shares = _shares(results)
    for result, share in zip(results, shares, strict=True):
        coverage = result.coverage or dict.fromkeys(result.detectors, result.analysed)
        log = ReadingLog(
            skipped=result.skipped,
            notes=result.notes,
            problems=result.problems,
            gates=clipped(result.gates, share),
            ranges=clipped(result.ranges, share),
            coverage={name: intervals.intersect(times, share) for name, times in coverage.items()},
            hardware_injections=result.hardware_injections,
        )
        # A candidate may lie within a gate, which is not analysed time.
        others = intervals.subtract(intervals.union(one for own in shares for one in own), share)
        own_time = intervals.subtract(result.covered, others)
        whole.add(
            share,
            _within(result.outputs, own_time, lowest),
            _within(result.candidates, own_time, lowest),
            log,
        )
        whole.covered = intervals.union(whole.covered + result.covered)
    return whole.result(
        has_series=has_series,
        floor=floor,
        threshold=max(results[0].threshold, floor),
        background=_background(results, shares, floor),
        marks=_marks(results),
        sources=tuple(
            {round(one.time, 1): one for result in results[::-1] for one in result.sources}.values()
        ),
        provenance=_provenance(results),
    )
