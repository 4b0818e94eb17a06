"""Rows that are no data: remarks, units, summaries, and those that the user says to skip."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.grid import Cells, Grid, Mask, Table, as_mask, as_text, name_matches, text_cells
from cutbank.ingest.numbers import MISSING_MARKS
from cutbank.ingest.options import ReadOptions
from cutbank.ingest.timing.spellings import unaccented

_UNIT = re.compile(
    r"[(\[].*[)\]]|\d+[sdn]|[-=: ]+|units?|%|percent|index|°.|[$€£]|eur|usd|[kmgt]wh?|m3|m³|cfs|mm|kg|[\w$€£³]+/[\w³]+",
    re.IGNORECASE,
)
TOTAL = r"(?:grand |sub[- ]?)?tota(?:ls?|al|le|lt|ux)|sum(?:s|me|ma|a)?|som(?:a|me|ma)?|(?:ins)?gesamt"
_STATISTIC = (
    r"mean|average|avg|medi(?:a|o|an|ana)|promedio|moyenne|mittel(?:wert)?|durchschnitt|m(?:in|ax)(?:im(?:um|o|a))?"
    r"|std(?:ev)?|count|rows|all|mlt|summary"
)


def is_remark(cells: list[str]) -> bool:
    first = next((cell for cell in cells if cell), "")
    return first.startswith(("#", "//", "```", "~~~")) and first.lower() not in MISSING_MARKS


def is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in filled) > len(filled)


def names_summary(text: str) -> bool:
    """Whether a label, such as "Total south" or "min(2020 - 2021)", says that its row is made from other rows."""
    return re.search(rf"(?<![a-z])(?:{TOTAL}|{_STATISTIC})(?![a-z])", unaccented(text).lower()) is not None


def without_skipped(content: Grid | Table, options: ReadOptions, notes: list[str]) -> Grid | Table:
    """What is left after `skip_rows`, `skip_footer` and `skip_matching`."""
    if not (options.skip_rows or options.skip_footer or options.skip_matching):
        return content
    kept = content.lines > options.skip_rows
    filled = np.flatnonzero(content.filled()) if isinstance(content, Grid) else np.arange(len(kept))
    kept[filled[max(len(filled) - options.skip_footer, 0) :]] = False
    if options.skip_matching:
        if isinstance(content, Grid):
            found = np.repeat(np.arange(len(kept)), content.widths)[_matching(content.cells[:-1], options)]
        else:
            found = np.flatnonzero(np.any([_matching(as_text(cells), options) for cells in content.columns], axis=0))
        if len(found := np.unique(found[kept[found]])):
            first = f"{content.unit} {content.lines[found[0]]}"
            notes.append(f"{content.place}: left out by skip_matching: {len(found)} rows, the first on {first}.")
        kept[found] = False
    if len(filled) and not kept[filled].any():
        raise InputError(f"{content.place}: no row is left after skip_rows, skip_footer and skip_matching.")
    if isinstance(content, Grid):
        return content.only(kept)
    return replace(content, columns=[cells.filter(kept) for cells in content.columns], lines=content.lines[kept])


def _matching(cells: Cells, options: ReadOptions) -> Mask:
    texts = pc.unique(cells).to_pylist()
    found = [text for text in texts if text and any(name_matches(pattern, text) for pattern in options.skip_matching)]
    return as_mask(pc.is_in(cells, text_cells(found)))
