"""What a search found."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isnan
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from aresgw import intervals
from aresgw.candidates.detection import Detection
from aresgw.candidates.marks import Mark, attach
from aresgw.candidates.reference import Reference
from aresgw.candidates.significance import Background, Significance, rate
from aresgw.followup.measurement import RECORD, SOURCE_FIELDS
from aresgw.scan.skipped import Skipped
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval, Settings
from aresgw_engines.errors import InputError


@dataclass(frozen=True)
class SearchResult:
    """What a search found, and in which time. Detections are worked out from it on demand."""

    outputs: Triggers
    """The network's outputs: all of them if `has_series`, else those above `floor`."""
    has_series: bool
    floor: float
    """The lowest log-odds that was kept, in the background too."""
    threshold: float
    """Detections have log-odds above this."""
    cluster_window: float
    """Seconds within which triggers are one detection."""
    timing_tolerance: float
    """Seconds within which the benchmark matches a detection to an injection."""
    analysed: list[Interval]
    skipped: list[Skipped] = field(default_factory=list)
    hardware_injections: list[Interval] = field(default_factory=list)
    background: Background | None = None
    """None without time slides."""
    notes: list[str] = field(default_factory=list)
    """Warnings, for a person to read."""
    problems: list[str] = field(default_factory=list)
    """Files or chunks that could not be scored. If there are any, the result is incomplete."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """The software, model, engine, settings and inputs."""
    clustering: Literal["chains", "peaks"] = "chains"
    """The paper's `Triggers.cluster`, or `Triggers.peaks`."""
    candidates: Triggers = field(default_factory=Triggers)
    """The network's peaks, with what the second stage `measured`."""
    ranked_by: Literal["network", "combination"] = "network"
    """Whether detections come from `outputs`, or from `candidates` with their own statistic."""
    reference: Reference | None = None
    """The model's, if it has one and it holds for this search."""
    merger_rate: float = Settings.merger_rate
    """The mergers a day above SNR 8 that `p_astro` assumes."""
    marks: tuple[Mark, ...] = ()
    """Those of detections that are now below the threshold too."""

    @property
    def analysed_seconds(self) -> float:
        """The time in which a merger could have been found."""
        return intervals.duration(self.analysed)

    @property
    def covered(self) -> list[Interval]:
        """The time that is accounted for: analysed, or skipped with a reason."""
        return intervals.union([*self.analysed, *((one.start, one.end) for one in self.skipped)])

    @property
    def extent(self) -> Interval:
        """From the first to the last moment with strain."""
        covered = self.covered
        return covered[0][0], covered[-1][1]

    def cluster(self, triggers: Triggers, threshold: float) -> Triggers:
        """Any triggers above `threshold`, clustered as this result's are."""
        method = triggers.peaks if self.clustering == "peaks" else triggers.cluster
        return method(threshold, self.cluster_window)

    @cached_property
    def clusters(self) -> Triggers:
        """The detections as arrays."""
        ranked = self.candidates if self.ranked_by == "combination" else self.outputs
        return self.cluster(ranked, self.threshold)

    @cached_property
    def measurements(self) -> dict[str, NDArray[Any]]:
        """`network_stat` and the matched filter's fields, for each cluster. NaN if unmeasured."""
        records = np.full(len(self.clusters), np.nan, RECORD)
        records["network_stat"] = self.clusters.stat
        _, found, among = np.intersect1d(
            self.clusters.time, self.candidates.time, return_indices=True
        )
        if len(found):
            records[found] = self.candidates.measured[among]
        columns = {name: records[name] for name in ("network_stat", *SOURCE_FIELDS)}
        return columns | {"at_bank_edge": columns["at_bank_edge"] == 1}

    @cached_property
    def background_events(self) -> Triggers:
        """The time slides' detections."""
        slid = self.background.triggers if self.background else Triggers()
        return self.cluster(slid, max(self.threshold, self.floor))

    @cached_property
    def significance(self) -> Significance | None:
        """None without time slides. Clusters below `floor` have no background, and get NaN."""
        if self.background is None:
            return None
        found = rate(self.clusters, self.background_events, self.background)
        rated = self.clusters.stat > self.floor
        return replace(
            found,
            far=np.where(rated, found.far, np.nan),
            is_limit=found.is_limit & rated,
            far_exclusive=np.where(rated, found.far_exclusive, np.nan),
            exclusive_is_limit=found.exclusive_is_limit & rated,
        )

    @cached_property
    def reference_rates(self) -> dict[str, NDArray[Any]]:
        """`reference_far`, its flag and `p_astro` for each cluster; NaN where there is none."""
        stat = self.clusters.stat.astype(np.float64)
        far = p_astro = np.full(len(stat), np.nan)
        is_limit = np.zeros(len(stat), bool)
        if reference := self.reference:
            factor = np.ones(len(stat))
            if slides := self.significance:
                slid = slides.remaining.stat.astype(np.float64)
                factor = reference.noise_factor(stat, slid, slides.remaining_live_time)
            far, is_limit = reference.far(stat), stat > reference.loudest
            p_astro = reference.p_astro(stat, self.merger_rate, factor)
        return {"reference_far": far, "reference_far_is_limit": is_limit, "p_astro": p_astro}

    @cached_property
    def detections(self) -> list[Detection]:
        """In order of time."""
        times = self.clusters.time + self.clusters.offset
        columns: dict[str, Any] = {
            "time": times,
            "stat": self.clusters.stat,
            "hardware_injection": intervals.contains(self.hardware_injections, times),
            **self.measurements,
            **self.reference_rates,
        }
        if rates := self.significance:
            columns |= {
                "far": rates.far,
                "far_is_limit": rates.is_limit,
                "far_exclusive": rates.far_exclusive,
                "far_exclusive_is_limit": rates.exclusive_is_limit,
            }
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        found = [
            Detection(**{key: one for key, one in zip(columns, row, strict=True) if not isnan(one)})
            for row in rows
        ]
        for index, mark in attach(self.marks, times).items():
            found[index] = replace(found[index], verdict=mark.verdict, comment=mark.comment)
        return found

    def marked(self, detection: Detection, verdict: str = "", comment: str = "") -> "SearchResult":
        """The same result, with this in place of what was said of one of its detections.

        Args:
            detection: One of `detections`.
            verdict: "signal", "glitch", "unsure", or empty for none.
            comment: Any text, of up to 10,000 characters.
        """
        times = self.clusters.time + self.clusters.offset
        attached = attach(self.marks, times)
        earlier = [mark for index, mark in attached.items() if times[index] == detection.time]
        marks = [mark for mark in self.marks if mark not in earlier]
        mark = Mark(detection.time, verdict, comment)
        if mark.verdict or mark.comment:
            marks.append(mark)
        return replace(self, marks=tuple(sorted(marks, key=lambda one: one.time)))

    def reclustered(
        self, threshold: float | None = None, cluster_window: float | None = None
    ) -> "SearchResult":
        """The same outputs clustered anew. The network does not run again.

        Args:
            threshold: In log-odds; below `floor` only if the whole series was kept.
            cluster_window: In seconds. None keeps the present value of either.
        """
        checked = Settings(threshold, cluster_window)
        threshold = self.threshold if checked.threshold is None else checked.threshold
        if threshold < self.floor and not self.has_series:
            raise InputError(
                f"Outputs below {self.floor:.2f} were not kept. Search again with --save-series."
            )
        window = self.cluster_window if checked.cluster_window is None else checked.cluster_window
        return replace(self, threshold=threshold, cluster_window=window)
