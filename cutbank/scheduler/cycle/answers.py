"""What is worked out beside a decision: its prices and headline figures, the plan's outlook, and value curves."""

import io
import logging
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from cutbank.config.project import Config
from cutbank.store.projects import Records
from cutbank.store.records import CurveRow, LoggedDecision, OutlookRow
from cutbank.trainer.calendar import shift
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning.plan import Plan, Planner
from cutbank.trainer.policy import Policy
from cutbank.trainer.records import Result
from cutbank.trainer.sddp.approximation import Approximation, Kind, NewRows
from cutbank.trainer.simulation.outlook import follow_on

CURVE_CUTS = "curve_cuts"
"""The memo that keeps what curves were trained to. It is apart from the policy, so that no decision depends on it."""

IDLE_SECONDS, BUSY_SECONDS = 0.08, 2.0
"""About the work that curves get in a period without training, and in one with, besides a quarter of its own."""

DUST = 1e-9
_log = logging.getLogger("cutbank")


@contextmanager
def _optional(what: str, period: str) -> Iterator[None]:
    """No decision is lost for want of these."""
    try:
        yield
    except Exception as error:
        _log.warning("The decision of %s has no %s: %s", period, what, str(error).partition("\n")[0] or repr(error))


def headline_values(stage: StageLP, decision: LoggedDecision) -> dict[str, float]:
    """Without those whose price or variables the decision lacks. An alarm is not raised by rounding."""
    found = {}
    for each in stage.headlines:
        with suppress(KeyError):
            found[each.name] = float(each.value(decision.values, decision.incoming, decision.prices))
            dust = DUST * max(map(abs, decision.values.values()), default=0.0) * sum(abs(w) for _, w in each.columns)
            found[each.name] *= abs(found[each.name]) > dust
    return {name: value + 0.0 for name, value in found.items()}


def with_prices(decision: LoggedDecision, policy: Policy) -> LoggedDecision:
    """The first decision with its duals, marginal values and headline figures, and its states' limits."""
    problem = policy.problem
    name, node = next((name, problem.nodes[name]) for name in problem.first)
    with _optional("prices", decision.period):
        observation = dict(zip(node.noise.names, node.noise.values[0].tolist(), strict=True))
        found = policy.decide(name, problem.initial_state, observation, belief=problem.first)
        decision = replace(decision, prices=found.duals, marginal_values=found.marginal_values)
    ends = node.stage.box(list(decision.outgoing)).T.tolist()
    notes = {
        "headlines": {each.name: [each.unit, each.alarm, each.price is not None] for each in node.stage.headlines},
        "limits": {
            state: [end if np.isfinite(end) else None for end in pair]
            for state, pair in zip(decision.outgoing, ends, strict=True)
        },
    }
    return replace(decision, headlines=headline_values(node.stage, decision), details={**decision.details, **notes})


def outlook_of(
    config: Config, planner: Planner, plan: Plan, policy: Policy, period: str, result: Result
) -> list[OutlookRow]:
    """A last stage that only settles the decision before it is left out."""
    steps, rows = len(plan.nodes) - 1 - (planner.model.closes and not planner.horizon.periodic), list[OutlookRow]()
    if not (config.answers.paths and steps > 0 and result.state is not None):
        return rows
    with _optional("full outlook", period):
        followed = follow_on(policy, result.state, config.answers.paths, steps * (1 + bool(plan.relays)))
        for ahead, figures in enumerate((each for stage, each in followed if stage.address not in plan.relays), 1):
            names = [name for name, values in figures.items() if np.isfinite(values).all()]
            values = np.array([figures[name] for name in names]).reshape(len(names), config.answers.paths)
            summary = np.vstack([values.mean(axis=1), np.quantile(values, [0.05, 0.5, 0.95], axis=1)]) + 0.0
            target = shift(period, ahead, planner.frequency)
            rows += [OutlookRow(target, name, *row) for name, row in zip(names, summary.T.tolist(), strict=True)]
            if ahead == steps:
                break
    return rows


def curves_of(
    config: Config, records: Records, policy: Policy, decision: LoggedDecision, result: Result, stop: Callable[[], bool]
) -> tuple[list[CurveRow], bytes | None]:
    """The curves, and what to keep of their training if there was any. They stay within the period's time limit."""
    with _optional("value curves", decision.period):
        if config.answers.levels and result.state is not None and (function := policy.value_function()):
            limit, approximation = config.training.time_limit, function.learner.approximation
            deadline = time.perf_counter() + (np.inf if limit is None else limit - result.seconds)
            approximation.absorb(kept := _unpacked(records.memos.get(CURVE_CUTS), approximation))
            own = function.iterations_in(BUSY_SECONDS if result.iterations else IDLE_SECONDS)
            points = function.curves(
                result.state,
                decision.outgoing,
                config.answers.levels,
                result.iterations // 4 + own,
                lambda: stop() or time.perf_counter() > deadline,
            )
            new = approximation.take_log()
            return [CurveRow(*each) for each in points], _packed([*kept, *new]) if new else None
    return [], None


def _packed(entries: list[NewRows]) -> bytes:
    grouped: dict[str, list[np.ndarray]] = {}
    for address, kind, rows in entries:
        grouped.setdefault(f"{address}-{kind.value}", []).append(rows)
    np.savez(content := io.BytesIO(), **{name: np.vstack(rows) for name, rows in grouped.items()})  # type: ignore[arg-type]
    return content.getvalue()


def _unpacked(content: bytes | None, approximation: Approximation) -> list[NewRows]:
    """The rows of the functions that are still in use. A damaged memo only costs its training again."""
    with (
        suppress(zipfile.BadZipFile, ValueError, EOFError),
        np.load(io.BytesIO(content or b""), allow_pickle=False) as arrays,
    ):
        names = (name.partition("-") for name in arrays.files)
        return [
            NewRows(at, Kind(int(kind)), arrays[f"{at}-{kind}"])
            for at, _, kind in names
            if at in approximation.functions
        ]
    return []
