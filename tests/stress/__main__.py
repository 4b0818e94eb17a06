"""Hold Cutbank's bounds, decisions and refusals against exact answers, on seeded random problems."""

import argparse
import itertools
import logging
import multiprocessing
import sys
import tempfile
import time
from collections import Counter

import numpy as np

import cutbank
from cutbank.trainer.risk.specs import parse_risk
from tests.stress.guises import GUISES
from tests.stress.kinds import KINDS
from tests.stress.trial import FAILURES, VERDICTS, Trial, guise_of, kind_of

PATIENCE = 90
"""Seconds to wait for all guises of one case, before each is tried alone to find the one that hangs or crashes."""


def judge(seed, numbers):
    return {number: Trial(seed, number).run().findings for number in numbers}


def findings_of(seed, numbers, processes):
    """Each problem's number and findings. The work is done in other processes, which can be ended if they hang."""
    batches = [list(batch) for _, batch in itertools.groupby(numbers, lambda number: number // len(GUISES))]
    while batches:
        with multiprocessing.get_context("fork").Pool(processes) as pool:
            for job in [pool.apply_async(judge, (seed, batch)) for batch in batches]:
                batch = batches.pop(0)
                try:
                    yield from job.get(PATIENCE).items()
                except multiprocessing.TimeoutError:
                    if len(batch) > 1:
                        batches[:0] = [[number] for number in batch]
                    else:
                        yield batch[0], {"false refusal": f"it crashed, or gave no answer in {PATIENCE} s"}
                    break


def load_solver():
    """Once, before the processes fork, and outside any time limit: the first use compiles each kernel."""
    problem = cutbank.linear_graph(lambda stage, _: stage.objective(stage.control("x", 1)), 2, initial_state={})
    cutbank.train(problem, threads=1)
    costs = np.arange(3.0)
    for spec in ("chi2(1)", "polyhedral_chi2(1)", {"kind": "wasserstein", "radius": 1, "moments": {"a": [0, 1]}}):
        parse_risk(spec).bind(np.full(3, 1 / 3), costs[:, None], ("a",))(costs)


def table(counts):
    columns = ("problems", *VERDICTS)
    lines = [" " * 14 + "  ".join(columns)]
    for names in (KINDS, GUISES, ["all"]):
        for name in (name for name in names if counts[name, "problems"]):
            lines.append(
                f"{name:14}" + "  ".join(f"{counts[name, column] or '.':>{len(column)}}" for column in columns)
            )
        lines.append("")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.stress", description=__doc__)
    parser.add_argument("--problems", type=int, default=800, metavar="N", help="how many problems (800)")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="with its number, it fixes a problem (0)")
    parser.add_argument("--processes", type=int, default=1, metavar="P", help="how many work side by side (1)")
    parser.add_argument("--only", choices=[*KINDS, *GUISES], metavar="KIND", help="one kind or guise: %(choices)s")
    parser.add_argument("--without", nargs="+", default=[], choices=KINDS, metavar="KIND", help="kinds to leave out")
    parser.add_argument("--show", type=int, metavar="NUMBER", help="print one problem, and all that is found")
    options = parser.parse_args()
    if options.problems < 1 or options.processes < 1:
        parser.error("--problems and --processes must be at least 1")
    if options.only in options.without or set(KINDS) <= set(options.without):
        parser.error("--without leaves no problem")
    if options.show is not None:
        trial = Trial(options.seed, options.show).run()
        print(f"problem {options.show}: {kind_of(options.show)}, {guise_of(options.show)}\n{trial}")
        return any(verdict in FAILURES for verdict in trial.findings)

    logging.getLogger("cutbank").setLevel(logging.ERROR)
    load_solver()
    wanted = (number for number in itertools.count() if options.only in (None, kind_of(number), guise_of(number)))
    wanted = (number for number in wanted if kind_of(number) not in options.without)
    counts, started = Counter(), time.perf_counter()
    with tempfile.TemporaryDirectory() as tempfile.tempdir:  # each refusal leaves its LP in a file
        for number, findings in findings_of(
            options.seed, itertools.islice(wanted, options.problems), options.processes
        ):
            counts.update(itertools.product((kind_of(number), guise_of(number), "all"), ("problems", *findings)))
            for verdict, evidence in findings.items():
                if verdict != "not proven":
                    print(f"{number} {kind_of(number)}, {guise_of(number)}: {verdict}: {evidence[:200]}", flush=True)
    seconds = time.perf_counter() - started
    print(f"\n{table(counts)}\n{seconds:.0f} s, or {1000 * seconds / options.problems:.0f} ms a problem")
    return any(counts["all", verdict] for verdict in FAILURES)


if __name__ == "__main__":
    sys.exit(main())
