"""National systems as nightly projects, with inflows that have memory: New Zealand's 2008, and a month of Brazil."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.figure import SHARED, Figure
from benchmarks.topics import watching_memory
from examples import brazil_plants, new_zealand
from examples.hydro_project import nights


def measure(quick: bool) -> Iterator[Figure]:
    """Each period is a run of its own, with its outlook and value curves."""
    cases = (
        ("New Zealand", new_zealand, new_zealand.WEEKS[: 2 if quick else None], 2, 1200),
        ("Brazil", brazil_plants, brazil_plants.MONTHS[:1], 5, 600),
    )
    for name, example, periods, gap, target in cases:
        with tempfile.TemporaryDirectory() as folder, watching_memory() as peak:
            example.write(SHARED / "data", Path(folder))
            if quick:
                config = Path(folder, "cutbank.toml")
                config.write_text(config.read_text().replace("stages = ", "stages = 3  # for "))
            rows: list[dict[str, Any]] = list(nights(Path(folder), periods))
        yield Figure(f"{name}: {len(rows)} periods", sum(row["seconds"] for row in rows), "s", f"at most {target}")
        yield Figure(f"{name}: widest gap", 100 * max(row["gap"] for row in rows), "%", f"at most {gap}")
        for which, some in (("the first period", rows[:1]), ("the median later period", rows[1:])):
            if some:
                seconds = statistics.median(row["seconds"] for row in some)
                growth = statistics.median(row["database growth, MB"] for row in some)
                yield Figure(f"{name}: {which}", seconds, "s")
                yield Figure(f"{name}: the database's growth in {which}", growth, "MB")
        yield Figure(f"{name}: peak memory of all processes", peak(), "MB", "under 2048")
