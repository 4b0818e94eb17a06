"""What the two national examples share: writing a project's files, and running it period by period."""

import argparse
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

import cutbank

INFLOWS = "inflows.csv"


def write_project(folder: Path, config: str, tables: Mapping[str, pd.DataFrame], inflows: pd.DataFrame) -> None:
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    (folder / "cutbank.toml").write_text(config, encoding="utf-8")
    inflows.to_csv(folder / INFLOWS, index_label="period")
    for title, table in tables.items():
        table.to_csv(folder / "tables" / f"{title}.csv", index=False)


def nights(folder: Path, periods: list[str]) -> Iterator[dict[str, object]]:
    """Each period as its own run, which opens the project anew and has only the database to start from."""
    with cutbank.open_project(folder) as project:
        project.ingest(folder / INFLOWS)
    for period in periods:
        started, size = time.perf_counter(), _megabytes(folder)
        with cutbank.open_project(folder) as project:
            decisions = project.run(until=period).decisions
        for decided in decisions:
            yield {
                "period": decided.period,
                "gap": decided.gap,
                "status": decided.status,
                "iterations": decided.iterations,
                "seconds": time.perf_counter() - started,
                "database growth, MB": _megabytes(folder) - size,
                **{each["name"]: each["value"] for each in decided.headlines},
            }


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.glob("cutbank.db*")) / 1e6


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data files that docs/studies.md lists")
    parser.add_argument("folder", type=Path, help="where to write the project")
    parser.add_argument("--run", type=int, default=0, metavar="N", help="then decide its first N periods")
    found = parser.parse_args()
    if (found.folder / "cutbank.toml").exists():
        parser.error(f"{found.folder} holds a project already")
    return found


def show(folder: Path, periods: list[str]) -> None:
    if periods:
        print(pd.DataFrame(nights(folder, periods)).to_string(index=False, float_format="{:.4g}".format))
