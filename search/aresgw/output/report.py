"""One self-contained HTML page about a search."""

import base64
import io
import json
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from aresgw.candidates.result import SearchResult
from aresgw.looking.browser import StrainBrowser
from aresgw.output import figures, text
from aresgw.output.close_up import make_close_up
from aresgw.output.sentences import about_detection
from aresgw.scan.viewer import PlannedSearch, StrainViewer
from aresgw_engines.files import atomic_path

MAX_CLOSE_UPS = 10
MAX_ROWS = 1000
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto;
       padding: 0 1em; color: #222 }
table { border-collapse: collapse; margin-bottom: 1em; font-variant-numeric: tabular-nums }
th, td { padding: .2em 1.2em .2em 0; text-align: left; border-bottom: 1px solid #ddd }
img { max-width: 100% } pre { white-space: pre-wrap; overflow-wrap: anywhere }
.problem { color: #b00 }
"""


def _image(draw: Callable[[Figure], None], height: float, description: str) -> str:
    figure = Figure((11, height), layout="constrained")
    buffer = io.BytesIO()
    draw(figure)
    figure.savefig(buffer, format="png", dpi=100)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _each(tag: str, items: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{escape(item)}</{tag}>" for item in items)


def save_report(path: Path, result: SearchResult, search: PlannedSearch) -> None:
    """Detections with close-ups, foreground against background, live time and provenance."""
    inspector = StrainViewer(search)
    browser = StrainBrowser(search.inventory.sources)
    rows = text.loudest(result, MAX_ROWS)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>AResGW search report</title>',
        f"<style>{_STYLE}</style><h1>AResGW search report</h1>",
        _each("p", (f"Incomplete: {problem}" for problem in result.problems), ' class="problem"'),
        f"<ul>{_each('li', text.accounting(result) + result.notes)}</ul>",
        _each("h2", [text.headline(result)]),
    ]
    if rows:
        for headings, *cells in filter(None, (text.table(rows), text.fit_table(rows))):
            parts.append(f"<table><tr>{_each('th', headings)}</tr>")
            parts += [*(f"<tr>{_each('td', row)}</tr>" for row in cells), "</table>"]
        remarks = text.legend(result)
        if len(rows) < len(result.detections):
            remarks.insert(0, f"These are the loudest {len(rows)}.")
        parts.append(_each("p", remarks))
    parts.append(
        _image(
            partial(figures.draw_timeline, result=result, inspector=inspector),
            4.6,
            "Statistic against time",
        )
    )
    parts.append("<h2>Foreground against background</h2>")
    if result.background:
        parts.append(
            _image(
                partial(figures.draw_background, result=result),
                3.8,
                "Detections against the background",
            )
        )
    else:
        parts.append(
            "<p>No background was measured. In the window, Estimate significance does that; on "
            "the command line, <code>--time-slides N</code>.</p>"
        )
    for detection in rows[:MAX_CLOSE_UPS]:
        parts.append(_each("h2", [figures.describe(detection)]))
        parts.append(_each("p", [about_detection(detection)]))
        parts.append(
            _image(
                partial(
                    figures.draw_close_up,
                    close_up=make_close_up(browser, detection.time, detection),
                ),
                3,
                "Close-up",
            )
        )
    facts = [
        f"{key}: {result.provenance.get(key, 'not recorded')}"
        for key in ("software_version", "model", "model_sha256", "engine")
    ]
    parts.append(
        f"<h2>Provenance</h2><ul>{_each('li', facts)}</ul><details><summary>Settings and "
        "inputs</summary>"
    )
    parts.append(
        _each("pre", [json.dumps(result.provenance, indent=1, ensure_ascii=False)])
        + "</details></html>\n"
    )
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join(parts), "utf-8", "replace")
