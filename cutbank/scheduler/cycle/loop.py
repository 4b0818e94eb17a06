"""The cycle: for each period that has data and no decision, learn, train while the gap is open, and log.

The command line, the service and backtests all call `run_cycle`. The solver is imported only once there is work.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING

from cutbank.config.project import Config
from cutbank.errors import CutbankError, InfeasibleError, InputError
from cutbank.scheduler.cycle.decided import CatchUp, Decided
from cutbank.scheduler.cycle.due import START, Turn, missing_period, next_turn
from cutbank.store.model_files import file_digest
from cutbank.store.projects import Records
from cutbank.store.records import Belief, CurveRow, LoggedDecision, OutlookRow
from cutbank.trainer.calendar import parse_period

if TYPE_CHECKING:
    from cutbank.scheduler.cycle.inputs import InputsBuilder, PeriodInputs
    from cutbank.store.journal import StoredJournal
    from cutbank.store.records import Run
    from cutbank.trainer.planning.plan import Plan, Planner
    from cutbank.trainer.policy import Policy
    from cutbank.trainer.records import Iteration, Result
    from cutbank.trainer.sddp.parallel import LearnerPool

Progress = Callable[[str, "Iteration"], None]
Stop = Callable[[], bool]

_log = logging.getLogger("cutbank")


def run_cycle(
    config: Config,
    records: Records,
    *,
    until: str | None = None,
    on_decision: Callable[[Decided], object] | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
    command: str = "run",
    crew: LearnerPool | None = None,
) -> CatchUp:
    """Decide every due period up to `until`, oldest first. With nothing due, nothing is written.

    `records` is the live project or a backtest of it. `on_decision` is called once a decision is committed, and
    `progress(period, iteration)` during training. Once `stop()` is true, training is saved and no more is decided.
    A period missing from the data raises MissingPeriodError, after the periods before it are decided, and one
    that is held for implausible data raises ImplausibleError.
    """
    until = None if until is None else parse_period(until, config.data.frequency)
    if _pending(next_turn(config, records), until) is None:
        return CatchUp()
    with writing(records):
        turn = next_turn(config, records)  # another process may have been quicker to the lease
        if _pending(turn, until) is None:
            return CatchUp()
        with records.runs.start(command) as run:
            done = _catch_up(config, records, run, turn, until, on_decision, progress, stop, crew)
            if done.stopped or done.gap_open:
                run.status = "interrupted" if done.stopped else "held" if done.held else "gap_open"
    return done


def _catch_up(
    config: Config,
    records: Records,
    run: Run,
    turn: Turn,
    until: str | None,
    on_decision: Callable[[Decided], object] | None,
    progress: Progress | None,
    stop: Stop | None,
    crew: LearnerPool | None,
) -> CatchUp:
    from cutbank.scheduler.cycle import horizon_end
    from cutbank.scheduler.cycle.answers import with_prices
    from cutbank.scheduler.cycle.inputs import InputsBuilder

    builder, decisions, noted = InputsBuilder(config, records), list[Decided](), False
    while (period := _pending(turn, until)) is not None:
        if stop is not None and stop():
            return CatchUp(tuple(decisions), stopped=True)
        if turn.state == "missing":
            raise missing_period(config, records, period)
        implausible = _vet(config, records, builder, period)
        inputs = builder.build(period)
        if not decisions and records.kind == "live":
            for name, first in inputs.plan.known.assumed.items():
                _log.warning("The known column %r has no forecast for %s, so its latest value stands in.", name, first)
        if not decisions and config.data.start is None and records.memos.get(START) is None:
            records.memos.set(START, period.encode())
        result, journal, policy = _train(config, records, run, inputs, progress, stop, crew)
        if result.status == "interrupted":
            return CatchUp(tuple(decisions), stopped=True)
        entry = with_prices(_entry(config, run, inputs, result, journal, implausible), policy)
        if result.status != "converged" and config.training.at_deadline == "hold":
            return CatchUp(tuple(decisions), held=Decided.of(entry))
        outlook = _commit(config, records, turn, inputs, policy, result, entry, stop or (lambda: False))
        if not noted and (noted := bool(names := horizon_end.drained(inputs.planner, entry, outlook))):
            _log.warning("%s", horizon_end.note(names, outlook[-1].target_period))
        if turn.passed:
            _log.info("Passed over for want of data: %s.", _span(list(turn.passed)))
        decisions.append(Decided.of(entry))
        if on_decision is not None:
            on_decision(decisions[-1])
        turn = next_turn(config, records)
    return CatchUp(tuple(decisions))


def _commit(
    config: Config,
    records: Records,
    turn: Turn,
    inputs: PeriodInputs,
    policy: Policy,
    result: Result,
    entry: LoggedDecision,
    stop: Stop,
) -> list[OutlookRow]:
    """All or nothing. Only a live decision is replayed or asked about, so only that gets more than its log."""
    from cutbank.scheduler.cycle import answers
    from cutbank.trainer.formats.stored import MEMO, pack_problem

    outlook, curves, memos = list[OutlookRow](), list[CurveRow](), dict[str, bytes | None]()
    live = records.kind == "live"
    if live:
        outlook = answers.outlook_of(config, inputs.planner, inputs.plan, policy, entry.period, result)
        curves, memos[answers.CURVE_CUTS] = answers.curves_of(config, records, policy, entry, result, stop)
        memos[MEMO] = pack_problem(policy.problem, policy.settings)
    with records.transaction():
        for passed, reason in turn.passed.items():
            records.decisions.skip(passed, reason)
        for content in inputs.files.values() if live else ():
            records.model_files.keep(content)
        for name in (name for name, kept in memos.items() if kept):
            records.memos.set(name, memos[name])
        records.decisions.log(entry, outlook, curves)
    return outlook


def train_next(
    config: Config,
    records: Records,
    *,
    refit: bool = False,
    progress: Progress | None = None,
    stop: Stop | None = None,
    crew: LearnerPool | None = None,
) -> Result:
    """Train the policy for the next period to decide, and log no decision.

    Until that period's data come, it is trained for their forecast. `refit` first fits the process on the latest
    data. For deeper training, pass a configuration with a smaller gap.
    """
    from cutbank.scheduler.cycle.inputs import InputsBuilder
    from cutbank.trainer.planning.lagged import own_states

    with writing(records):
        turn, span = next_turn(config, records), records.observations.span()
        if turn.period is None or span is None:
            raise InputError("there are no observations yet: store some with `cutbank ingest FILE`")
        if turn.state == "ended":
            raise InputError(f"the horizon ended in {config.model.end}, so no period is left: move `end` under [model]")
        if turn.state == "missing":
            raise missing_period(config, records, turn.period)
        with records.runs.start("train") as run:
            builder = InputsBuilder(config, records)
            if turn.state == "due":
                _vet(config, records, builder, turn.period)
                inputs = builder.build(turn.period, refit=refit)
            else:
                inputs = builder.build_ahead(turn.period, span[1], refit=refit)
            result, _, _ = _train(config, records, run, inputs, progress, stop, crew)
            if result.status != "converged":
                run.status = "interrupted" if result.status == "interrupted" else "gap_open"
    return replace(result, state=result.state and own_states(result.state, inputs.planner.model.initial_state)[0])


def writing(records: Records) -> AbstractContextManager[object]:
    """The project's lease, unless the caller holds it already."""
    return records.lease() if records.scope.lease is None else nullcontext()


def _pending(turn: Turn, until: str | None) -> str | None:
    """The turn's period, if it calls for a decision or for an error."""
    if turn.period is None or turn.state not in ("due", "missing"):
        return None
    return turn.period if until is None or turn.period <= until else None


def _vet(config: Config, records: Records, builder: InputsBuilder, period: str) -> list[str]:
    """Name the period's implausible observations, before anything is learned from them. History is taken as it is."""
    from cutbank.scheduler.cycle.plausibility import described, held_back, is_accepted

    found = builder.implausible(period) if records.kind == "live" else []
    if found and not is_accepted(records, period, found):
        if config.data.implausible == "hold":
            raise held_back(period, found)
        _log.warning("The data of %s are implausible: %s.", period, described(found))
    return [each.name for each in found]


def _train(
    config: Config,
    records: Records,
    run: Run,
    inputs: PeriodInputs,
    progress: Progress | None,
    stop: Stop | None,
    crew: LearnerPool | None,
) -> tuple[Result, StoredJournal, Policy]:
    from cutbank.scheduler.cycle.warm_start import warm_start
    from cutbank.trainer.policy import Policy

    # A fresh policy each period: then a decision rests on nothing but what the store holds, and can be replayed.
    journal = records.policies.journal(inputs.fitted.id, run.id)
    policy = Policy(inputs.plan.problem, settings=config.training.settings(config.seed), journal=journal)
    with advising(inputs.planner):
        result = policy.train(
            progress=None if progress is None else partial(progress, inputs.situation.period),
            stop=stop,
            warm_start=warm_start(records, inputs.plan, policy, journal.policy_id),
            crew=crew,
        )
    return result, journal, policy


@contextmanager
def advising(planner: Planner) -> Iterator[None]:
    """Where no policy is feasible, add how this model's limits are softened."""
    try:
        yield
    except InfeasibleError as error:
        error.args = ("\n".join(filter(None, (str(error), planner.model.softening))),)
        raise


def outcome_of(period: str, revision: int, planner: Planner, plan: Plan, result: Result) -> LoggedDecision:
    """As much of a period's log as its training gives."""
    from cutbank.trainer.planning.lagged import own_states

    if result.decision is None or result.state is None:
        raise CutbankError(f"training for {period} ended ({result.status}) with no feasible decision")
    outgoing, lags = own_states(result.state, planner.model.initial_state)
    figures = ("lower_bound", "upper_bound", "gap", "certificate", "confidence", "relaxed", "iterations", "lp_solves")
    return LoggedDecision(
        period=period,
        values=result.decision,
        revision=revision,
        incoming=plan.problem.initial_state,
        outgoing=outgoing,
        details={"lags": lags, "sample": result.sample and asdict(result.sample)},
        **{name: getattr(result, name) for name in (*figures, "status", "seconds")},
    )


def _entry(
    config: Config, run: Run, inputs: PeriodInputs, result: Result, journal: StoredJournal, implausible: list[str]
) -> LoggedDecision:
    period, node = inputs.situation.period, inputs.plan.nodes[0][0]
    outcome = outcome_of(period, inputs.revision, inputs.planner, inputs.plan, result)
    probabilities = tuple(inputs.fitted.process.probabilities(inputs.belief).tolist())
    notes = {**outcome.details, "forecasts": inputs.batch, "implausible": implausible}
    return replace(
        outcome,
        objective=inputs.planner.realised(inputs.situation, outcome.values),
        belief=Belief(period, probabilities, inputs.fitted.id, inputs.revision, inputs.log_likelihood),
        fit_id=inputs.fitted.id,
        policy_id=journal.policy_id,
        run_id=run.id,
        node=node,
        watermark=journal.watermark,
        configuration=config.stored(),
        details={
            "recorded": inputs.recorded,
            "stage": inputs.plan.problem.nodes[node].stage.address,
            "files": {name: file_digest(content) for name, content in inputs.files.items()},
            **{name: note for name, note in notes.items() if note},
        },
    )


def _span(periods: list[str]) -> str:
    return ", ".join(periods) if len(periods) <= 3 else f"{len(periods)} periods from {periods[0]} to {periods[-1]}"
