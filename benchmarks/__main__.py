"""Run benchmark topics, each repeat in a fresh process, and print their medians as Markdown."""

import argparse
import math
import os
import platform
import statistics
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.topics import Run, find_topics, run_topic


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status is 1 if a topic failed. A missed target is a figure like any other."""
    topics = find_topics()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="topic", help="the topics to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes, to which the targets do not apply")
    parser.add_argument("--repeats", type=int, metavar="N", help="runs of each topic (default: 3, or 1 with --quick)")
    parser.add_argument("--list", action="store_true", help="list the topics and stop")
    options = parser.parse_intermixed_args(arguments)
    repeats = (1 if options.quick else 3) if options.repeats is None else options.repeats
    if unknown := [topic for topic in options.topics if topic not in topics]:
        parser.error(f"there is no topic {', '.join(unknown)}; the topics are {', '.join(topics)}")
    if repeats < 1:
        parser.error(f"--repeats must be at least 1, not {repeats}")
    if options.list:
        for topic, summary in topics.items():
            print(f"{topic:12} {summary}")
        return 0

    print(_machine(), flush=True)
    if options.quick:
        print("\nQuick sizes: the targets do not apply, and are left out.", flush=True)
    failures = 0
    for topic in options.topics or topics:
        print(f"\n## {topic}\n\n{topics[topic]}\n", flush=True)
        runs: list[Run] = []
        while len(runs) < repeats and not (runs and (runs[-1].skipped or runs[-1].failed)):
            runs.append(run_topic(topic, options.quick))
        print(report(runs, targets=not options.quick), flush=True)
        failures += bool(runs[-1].failed)
    return 1 if failures else 0


def report(runs: Sequence[Run], targets: bool = True) -> str:
    """A row for each figure, and why the topic stopped if it did. Figures of one name are told apart by their order."""
    rows: dict[tuple[str, int], list[Figure]] = {}
    for run in runs:
        names = [figure.name for figure in run.figures]
        for at, figure in enumerate(run.figures):
            rows.setdefault((figure.name, names[:at].count(figure.name)), []).append(figure)
    lines = [f"| figure | median of {len(runs)} | range | target |", "|---|--:|--:|---|"] if rows else []
    for figures in rows.values():
        first, values = figures[0], [figure.value for figure in figures]
        name = first.name if len(values) == len(runs) else f"{first.name} (in {len(values)} of {len(runs)} runs)"
        median = math.nan if any(map(math.isnan, values)) else statistics.median(values)
        least, most = _number(min(values)), _number(max(values))
        spread = "" if least == most else f"{least} to {most}"
        cells = (name, f"{_number(median)} {first.unit}".strip(), spread, first.target if targets else "")
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    if reason := runs[-1].skipped or runs[-1].failed:
        lines += [""] * bool(lines) + [f"{'Skipped' if runs[-1].skipped else 'Failed'}: {reason}"]
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def _machine() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("cutbank", "numpy", "scipy", "numba", "ortools"))
    return (
        f"{models[0] if models else platform.processor()}, {cores} cores, {memory:.0f} GB, "
        f"{platform.system()} {platform.machine()}. Load average at the start: {os.getloadavg()[0]:.1f}.\n"
        f"Python {platform.python_version()}, {packages}."
    )


if __name__ == "__main__":
    sys.exit(main())
