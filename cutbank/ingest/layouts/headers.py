"""A table's column names, from the rows above its data."""

from cutbank.ingest.grid import Grid, key
from cutbank.ingest.layouts.skipping import is_remark, is_unit_row
from cutbank.ingest.timing.headings import names_time, part_named

HEADER_ROWS = 8


def find_header(grid: Grid, above: list[int], time: int, values: list[int]) -> list[str] | None:
    """The names, from the rows just above the data. `values` are the columns that need one."""
    rows = [grid.row(row) for row in above]
    texts = [cells for cells in rows if not is_remark(cells)]
    width = max([time, *values]) + 1
    if rows and is_remark(rows[-1]) and len(rows[-1]) == width and all(len(cells) < width for cells in texts):
        return [rows[-1][0].lstrip("#/ "), *rows[-1][1:]]  # a header that is itself commented out
    lines = [row for row, cells in zip(above, rows, strict=True) if not is_remark(cells)]
    touching = 1
    while touching < min(len(lines), HEADER_ROWS) and (
        lines[-touching] - lines[-touching - 1] == 1 or is_unit_row(texts[-touching])
    ):
        touching += 1

    def cells_of(row: list[str]) -> list[str]:
        return [row[at] if at < len(row) else "" for at in values]

    def time_cell(row: list[str]) -> str:
        return row[time] if time < len(row) else ""

    near = texts[-touching:]
    if len(near) > 1 and (parts := _time_parts_only(near[-1], values)):
        # The series are named further up, and only the time's columns on the last line.
        rest = [at for at in values if at not in parts]
        names = find_header(grid, [row for row in above if row < lines[-1]], time, rest) or []
        return [parts.get(at) or (names[at] if at < len(names) else "") for at in range(max(width, len(names)))]
    if (
        near
        and len(near[-1]) == width - 1
        and time == 0
        and all(near[-1])
        and width > 2
        and not names_time(near[-1][0])
    ):
        return ["", *near[-1]]  # written with row labels but no heading for them, as R does
    near = [row for row in near if any(cells_of(row)) or (not values and len(row) > 1)]
    near = [row for row in near if not is_unit_row(cells_of(row))] or near[:1]
    if not near:
        return None
    full = [row for row in near if all(cells_of(row))]
    distinct = [row for row in full if len(set(map(key, cells_of(row)))) == len(values)]
    for row in reversed(distinct):
        if names_time(time_cell(row)):
            return row
    if distinct:
        return distinct[0] if len(values) > 2 else distinct[-1]
    stacked = [row for row in near if len(row) >= len(near[-1]) - 1 and not row[0].endswith(":")] or near[-1:]
    if len(stacked) == 1:
        return stacked[0]
    for row in stacked[:-1]:  # a group's name stands over its first column only
        row.extend([""] * (len(stacked[-1]) - len(row)))
        for at in range(1, len(row)):
            row[at] = row[at] or (row[at - 1] if at - 1 != time else "")
    names = [" ".join(filter(None, parts)) for parts in zip(*stacked, strict=False)]
    names[time : time + 1] = [time_cell(stacked[-1])]
    return names


def _time_parts_only(cells: list[str], values: list[int]) -> dict[int, str]:
    filled = {at: cell for at, cell in enumerate(cells) if cell}
    only_time = len(filled) > 1 and all(names_time(cell) or part_named(cell) for cell in filled.values())
    return filled if only_time and set(values) - filled.keys() else {}
