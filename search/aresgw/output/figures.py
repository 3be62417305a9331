"""Pictures of a result, drawn with Matplotlib and no display."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from aresgw.candidates import expectation
from aresgw.candidates.detection import Detection
from aresgw.candidates.result import SearchResult
from aresgw.gps import describe_time
from aresgw.looking.browser import StrainBrowser
from aresgw.output import text
from aresgw.output.close_up import CLOSE_UP, COLOURS, ENERGY_RANGE, TRACES, CloseUp, make_close_up
from aresgw.scan.triggers import Triggers
from aresgw.scan.viewer import PlannedSearch, StrainViewer
from aresgw_engines.files import atomic_path

_MAX_WHITENED_SECONDS = 256
_PLAIN = {"axes_class": Axes}
"""Once imported, gwpy puts its own axes in place of Matplotlib's."""


def save_figure(figure: Figure, path: Path) -> None:
    """Write atomically, in the format of the extension."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)


def draw_close_up(figure: Figure | SubFigure, close_up: CloseUp) -> None:
    """A Q-transform per detector, and the two traces overlaid."""
    *maps, overlay = figure.subplots(1, 3, width_ratios=(1, 1, 1.4), subplot_kw=_PLAIN)
    top = float(np.clip(close_up.energy.max(), *ENERGY_RANGE))
    times = np.linspace(*CLOSE_UP, close_up.energy.shape[1])
    for axes, name, energy in zip(maps, COLOURS, close_up.energy, strict=True):
        mesh = axes.pcolormesh(
            times, close_up.frequencies, energy.T, vmin=0, vmax=top, rasterized=True
        )
        ticks = [tick for tick in (32, 64, 128, 256) if tick < close_up.frequencies[-1]]
        axes.set(yscale="log", yticks=ticks, title=name, xlabel="Seconds from detection")
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    maps[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, ax=maps[1], label="Normalized energy")
    for trace, colour, label in zip(
        close_up.traces, COLOURS.values(), ("H1", close_up.l1_label), strict=True
    ):
        overlay.plot(close_up.times, trace, colour, linewidth=1, label=label)
    overlay.set(xlim=TRACES, xlabel="Seconds from detection", ylabel="Band-passed (sigma)")
    overlay.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderaxespad=0
    )


def _draw_statistic(
    axes: Axes, result: SearchResult, series: Triggers | None, epoch: float
) -> None:
    if series is not None:
        breaks = np.flatnonzero(np.diff(series.time) > 0.2) + 1
        times, stats = (
            np.insert(values, breaks, np.nan) for values in (series.time - epoch, series.stat)
        )
        axes.plot(times, stats, "0.25", linewidth=0.7, label="Network")
    else:
        axes.plot(
            result.outputs.time - epoch,
            result.outputs.stat,
            ".",
            color="0.5",
            label="Network",
            markersize=2,
            rasterized=True,
        )
    axes.axhline(
        result.threshold, color="tab:orange", linestyle="--", linewidth=1, label="Threshold"
    )
    found = result.detections
    axes.plot(
        [one.time - epoch for one in found],
        [one.stat for one in found],
        "o",
        color="tab:green",
        label="Detection",
    )
    for one in found:
        if one.name:
            axes.annotate(
                one.name, (one.time - epoch, one.stat), (7, -3), textcoords="offset points"
            )
    axes.set(ylabel="Log-odds", xlabel=f"Seconds from {describe_time(epoch, 0)}")
    axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    axes.margins(y=0.12)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)


def draw_timeline(
    figure: Figure | SubFigure, result: SearchResult, inspector: StrainViewer
) -> None:
    """The statistic against time, under the whitened strain if that is short. Gaps are shaded."""
    start, end = result.extent
    epoch = math.floor(start)
    short = end - start <= _MAX_WHITENED_SECONDS
    panels = figure.subplots(
        3 if short else 1,
        sharex=True,
        squeeze=False,
        height_ratios=(1, 1, 1.5) if short else (1,),
        subplot_kw=_PLAIN,
    )[:, 0]
    series = result.outputs if result.has_series and len(result.outputs) < 10**6 else None
    if short:
        if series is None:
            series = Triggers.concatenate([one.outputs for one in inspector.slices(start, end)])
        times, whitened = inspector.whitened(start, end)
        for axes, (name, colour), values in zip(panels, COLOURS.items(), whitened, strict=False):
            axes.plot(times - epoch, values, colour, linewidth=0.4, rasterized=True)
            axes.set_ylabel(f"{name} whitened")
    _draw_statistic(panels[-1], result, series, epoch)
    for axes in panels:
        spans = [(one.start - epoch, one.end - one.start) for one in result.skipped]
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color="0.88", zorder=0
        )
        axes.set_xlim(start - epoch, end - epoch)


def draw_background(figure: Figure, result: SearchResult) -> None:
    """How many detections are at least so loud, against how many the time slides predict."""
    assert result.background is not None
    axes = figure.subplots(subplot_kw=_PLAIN)
    for curve, colour in zip(expectation.expected(result), ("0.6", "black"), strict=True):
        label, stats, counts = curve
        axes.plot(stats, counts, ".-", drawstyle="steps-pre", label=label, color=colour)
    label, stats, counts = expectation.foreground(result)
    axes.plot(stats, counts, "o", color="tab:green", label=label)
    axes.axhline(
        result.analysed_seconds / result.background.live_time,
        color="0.6",
        linestyle=":",
        label="One background event",
    )
    axes.axvline(
        result.threshold, color="tab:orange", linestyle="--", linewidth=1, label="Threshold"
    )
    axes.set(yscale="log", xlabel="Log-odds", ylabel="Number at least this loud")
    figure.legend(loc="outside right upper", frameon=False)


def describe(detection: Detection) -> str:
    """A one-line title."""
    name = detection.name or "Detection"
    return f"{name} at GPS {detection.time:.3f}, log-odds {detection.stat:.2f}"


def save_overview(path: Path, result: SearchResult, search: PlannedSearch) -> None:
    """The timeline, and a close-up of the loudest detection."""
    inspector = StrainViewer(search)
    loudest = text.loudest(result, 1)
    figure = Figure((12, 8.5 if loudest else 5.5), layout="constrained")
    parts = figure.subfigures(
        1 + len(loudest), 1, squeeze=False, height_ratios=(1.7, 1)[: 1 + len(loudest)]
    )[:, 0]
    title = text.headline(result)
    if result.provenance.get("simulated"):
        title += " (simulated strain)"
    if result.problems:
        title += " (incomplete: some input could not be scored)"
    parts[0].suptitle(title)
    draw_timeline(parts[0], result, inspector)
    for part, detection in zip(parts[1:], loudest, strict=True):
        part.suptitle(f"Loudest: {describe(detection)}")
        browser = StrainBrowser(search.inventory.sources)
        draw_close_up(part, make_close_up(browser, detection.time, detection))
    save_figure(figure, path)
