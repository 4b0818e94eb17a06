"""The HTML page: one file with no script, which loads nothing from anywhere."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from cutbank.errors import InputError
from cutbank.report import plots, words
from cutbank.report.contents import Contents, Outlook, Source, project_contents
from cutbank.report.drawing import NARROW, WIDE
from cutbank.sqlite_files import belongs_to_database

MOST_ROWS = 12
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Picture:
    """One plot drawn twice, as data URLs: shrinking the wide one to a phone would leave its type unreadable."""

    wide: str
    narrow: str


@dataclass(frozen=True)
class Row:
    """A variable of today's decision, and what it was in the decision before. `share` is of a portfolio's wealth."""

    name: str
    value: float
    before: float | None
    share: float | None = None
    trade: float = 0.0


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot take a page, or that holds something other than a page."""
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write the report to {path}: name a file in a folder that exists")
    if belongs_to_database(path):
        raise InputError(f"{path} holds a database and is not an HTML page, so the report will not replace it")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm") and path.stat().st_size:
        with path.open("rb") as file:
            if file.read(15).lower() != b"<!doctype html>":
                raise InputError(f"{path} exists and is not an HTML page, so the report will not replace it")
    return path


def write_report(project: Source, path: str | os.PathLike[str], outlook: Outlook | None = None) -> Path:
    """Write the project's page. The fan chart is drawn from `outlook`, which `cutbank.simulate_project` gives."""
    path = check_destination(path)
    path.write_text(render(project_contents(project, outlook)).lstrip(), encoding="utf-8")
    return path


def render(contents: Contents) -> str:
    """The page as text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cutbank.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        name: getattr(words, name)
        for name in ("amount", "percent", "metric_name", "metric_value", "strategy_name", "setting", "legible")
    }
    rows = _rows(contents)
    # Of a large decision, the first screen shows the values that are not zero.
    shown = rows if len(rows) <= MOST_ROWS else [row for row in rows if row.value or row.trade][:MOST_ROWS]
    return environment.get_template("report.html").render(
        contents=contents,
        today=contents.decisions[-1] if contents.decisions else None,
        word=words.objective_word(contents.sense, contents.portfolio),
        rows=shown,
        all_rows=rows,
        pictures={name: _picture(getattr(plots, name), contents) for name in plots.__all__},
        settings=list(_flat(contents.settings)),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        leading=lambda metrics: [name for name in metrics if name == "total_with_end" or name.startswith("alarm[")],
        water=contents.settings.get("model", {}).get("kind") in ("hydrothermal", "cascade", "hydro_network"),
        most_panels=plots.MOST_VARIABLES if contents.portfolio else plots.MOST_PANELS,
    )


def _rows(contents: Contents) -> list[Row]:
    if not contents.decisions:
        return []
    today = contents.decisions[-1]
    dust = _NEGLIGIBLE * max(map(abs, today.values.values()), default=0.0)

    def tidy(value: float) -> float:
        return value if abs(value) > dust else 0.0

    if contents.portfolio:
        wealth = sum(today.outgoing.values()) or 1.0
        return [
            Row(name, tidy(value), None, tidy(value) / wealth, tidy(value - today.incoming.get(name, 0.0)))
            for name, value in today.outgoing.items()
        ]
    before = contents.decisions[-2].values if len(contents.decisions) > 1 else {}
    values = {**today.outgoing, **today.values}
    return [Row(name, tidy(value), tidy(before[name]) if name in before else None) for name, value in values.items()]


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _picture(plot: Callable[[Contents, float], Figure | None], contents: Contents) -> Picture | None:
    urls = []
    # The browser sets the type, so a name in any script shows, whatever fonts Matplotlib has.
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for width in (WIDE, NARROW):
            if (figure := plot(contents, width)) is None:
                return None
            figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
            urls.append("data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode())
    return Picture(*urls)
