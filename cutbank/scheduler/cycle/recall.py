"""What a logged decision was planned from, read again from the store. Nothing here writes, or needs the lease."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.answers import with_prices
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.foreseen import foreseen
from cutbank.scheduler.cycle.inputs import make_planner, situation_of
from cutbank.scheduler.cycle.learning import Fitted, belief_before, filter_belief, load_fit, logged_belief, process_spec
from cutbank.scheduler.cycle.loop import Progress, Stop, advising, outcome_of
from cutbank.scheduler.cycle.warm_start import warm_start
from cutbank.store.projects import Records
from cutbank.store.records import Belief, LoggedDecision
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import shift
from cutbank.trainer.memory_journal import MemoryJournal
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Plan, Planner
from cutbank.trainer.policy import Policy
from cutbank.trainer.settings import Settings


def logged_decision(records: Records | None, period: str | None = None) -> LoggedDecision:
    """That period's, or the latest."""
    logged = None if records is None else records.decisions.get(period) if period else records.decisions.last()
    if logged is None:
        advice = "`cutbank decisions` lists those that are" if period else "begin with `cutbank run`"
        raise InputError(f"no decision is logged{f' for {period}' if period else ' yet'}: {advice}")
    return logged


@dataclass(frozen=True, eq=False)
class Recalled:
    """A period's inputs. `incoming` is laid over the state that the situation gives."""

    records: Records
    logged: LoggedDecision
    fitted: Fitted
    data: DataAsOf
    planner: Planner
    situation: Situation
    belief: Floats
    incoming: Mapping[str, float]

    def plan(self) -> Plan:
        plan = self.planner.plan(self.fitted.process, self.belief, self.situation)
        start = {name: self.incoming.get(name, value) for name, value in plan.problem.initial_state.items()}
        return replace(plan, problem=replace(plan.problem, initial_state=start))

    def observing(self, values: Mapping[str, float]) -> "Recalled":
        """Had the period brought these values."""
        data, process = replace(self.data, instead=values), self.fitted.process
        if process.memory:
            belief = filter_belief(self.fitted, data)
        else:
            belief = process.update(belief_before(self.fitted, self.data), data.period, data.row(data.period))
        situation = replace(self.situation, observation={**self.situation.observation, **values})
        return replace(self, data=data, belief=belief, situation=situation)

    def policy(self, settings: Settings, plan: Plan | None = None) -> Policy:
        """With all that is stored for it. Training it further stores nothing."""
        return Policy((plan or self.plan()).problem, settings, MemoryJournal(self.records.policies.frozen()))

    def decide(self, settings: Settings, progress: Progress | None = None, stop: Stop | None = None) -> LoggedDecision:
        """Train while the gap is open. The decision is not logged."""
        period, plan = self.situation.period, self.plan()
        policy = self.policy(settings, plan)
        hints = warm_start(self.records, plan, policy, (self.logged.policy_id or 0) + 1)
        with advising(self.planner):
            result = policy.train(progress and (lambda iteration: progress(period, iteration)), stop, hints)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        belief = Belief(
            period, tuple(self.fitted.process.probabilities(self.belief).tolist()), None, self.data.revision
        )
        decision = outcome_of(period, self.data.revision, self.planner, plan, result)
        return with_prices(replace(decision, belief=belief), policy)


def recall(records: Records, logged: LoggedDecision, config: Config, *, as_1_0: bool = False) -> Recalled:
    """With the data, fit and forecasts of that time, and the model that `config` gives."""
    period, fitted = logged.period, None if logged.fit_id is None else load_fit(records, logged.fit_id)
    if fitted is None or logged.policy_id is None or logged.belief is None:
        raise InputError(f"the decision of {period} has no stored policy to derive it from")
    data = DataAsOf(records.observations, config.data.frequency, period, logged.revision)
    planner = make_planner(config, data.columns(fitted.process.fit.names), as_1_0=as_1_0)
    before = records.decisions.last(shift(period, -1, data.frequency))
    situation = situation_of(data, before, logged.details["recorded"], planner)
    situation = foreseen(situation, records, data, process_spec(config), logged.details.get("forecasts", 0))
    return Recalled(records, logged, fitted, data, planner, situation, logged_belief(fitted, data, logged.belief), {})
