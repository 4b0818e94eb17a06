"""What a policy is measured against: itself with one idea taken out, rules that need no training, and hindsight."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cutbank.config.project import Config
from cutbank.errors import CutbankError
from cutbank.models.portfolio import CASH
from cutbank.models.portfolio import Options as Portfolio
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.due import next_turn
from cutbank.scheduler.cycle.foreseen import foreseen
from cutbank.scheduler.cycle.inputs import InputsBuilder, make_planner, situation_of
from cutbank.scheduler.cycle.learning import process_spec
from cutbank.store.projects import Records
from cutbank.store.records import LoggedDecision
from cutbank.trainer.arrays import Floats
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.planning.forecasts import mean_of
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Planner
from cutbank.trainer.policy import Policy
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.process import Lattice, Layer, Observation, Process

POLICY = "policy"
HINDSIGHT = "perfect_foresight"
BASELINES = ("one_regime", "no_ambiguity", "mean_forecast", "equal_weights", HINDSIGHT)

Rule = Callable[[str], LoggedDecision]
Choice = Callable[[Planner, Situation, DataAsOf], Mapping[str, float]]


@dataclass(frozen=True)
class Strategy:
    """A configuration for the cycle or, with a `rule`, for that rule. With `choose`, that gives each decision."""

    config: Config
    rule: str | None = None
    choose: Choice | None = None


def baselines(config: Config) -> dict[str, Strategy]:
    """The baselines that apply to the configuration and differ from it."""
    spec, found = process_spec(config), {}
    if spec.kind != "independent" and (spec.kind, spec.regimes) != ("hmm", 1):
        single: dict[str, object] = {"process.regimes": 1} if spec.kind == "hmm" else {"process.kind": "independent"}
        found["one_regime"] = Strategy(config.with_overrides(single | {"process.belief": None, "risk.regimes": None}))
    neutral = config.with_overrides({"risk": None})
    if config.risk.regimes is not None or config.risk.measure is not None:
        found["no_ambiguity"] = Strategy(neutral)
    found["mean_forecast"] = Strategy(neutral, "mean_forecast")
    if isinstance(config.model, Portfolio):
        found["equal_weights"] = Strategy(neutral, "equal_weights")
    return found


def follow_rule(strategy: Strategy, records: Records, until: str, stop: Callable[[], bool]) -> None:
    """Log the rule's decision for each due period up to `until`. It needs the lease."""
    config = strategy.config
    choose = _equal_weights(config) if strategy.rule == "equal_weights" else strategy.choose
    decide = _following(choose, config, records) if choose else _mean_forecast(config, records)
    while (turn := next_turn(config, records)).state == "due" and turn.period and turn.period <= until and not stop():
        records.decisions.log(replace(decide(turn.period), configuration=config.stored()))


def equal_holding(held: Floats, wealth: float, cost: float) -> float:
    """The amount to hold of every asset, so that the holdings and the costs of trading to them use up `wealth`."""
    corners = np.unique([0.0, *held, wealth])
    needed = len(held) * corners + cost * np.abs(corners[:, None] - held).sum(axis=1)
    return float(np.interp(wealth, needed, corners))


def _following(choose: Choice, config: Config, records: Records) -> Rule:
    planners: dict[tuple[str, ...], Planner] = {}

    def decide(period: str) -> LoggedDecision:
        data = DataAsOf(records.observations, config.data.frequency, period, records.observations.revision())
        if (columns := data.columns()) not in planners:
            planners[columns] = make_planner(config, columns)
        planner, batch = planners[columns], records.forecasts.batch()
        situation = situation_of(data, records.decisions.last(), {}, planner)
        situation = foreseen(situation, records, data, process_spec(config), batch)
        stage, values = planner.first_stage(situation)[0], choose(planner, situation, data)
        return LoggedDecision(
            period=period,
            values={name: value for name, value in values.items() if name in stage.columns},
            status="rule",
            revision=data.revision,
            incoming=planner.incoming(situation)[0],
            outgoing={name: values[name] for name in stage.outgoing},
            objective=planner.realised(situation, values),
            details={"forecasts": batch},
        )

    return decide


def _equal_weights(config: Config) -> Choice:
    assert isinstance(config.model, Portfolio)
    cost = config.model.transaction_cost

    def choose(planner: Planner, situation: Situation, _data: DataAsOf) -> dict[str, float]:
        assets, incoming = planner.model.reads, planner.incoming(situation)[0]
        trades = {f"{side}[{asset}]": 0.0 for side in ("buy", "sell") for asset in assets}
        each = equal_holding(np.array([incoming[asset] for asset in assets]), sum(incoming.values()), cost)
        for asset in assets:
            trades[f"{'buy' if each > incoming[asset] else 'sell'}[{asset}]"] = abs(each - incoming[asset])
        return {CASH: 0.0} | dict.fromkeys(assets, each) | trades

    return choose


def _mean_forecast(config: Config, records: Records) -> Rule:
    builder = InputsBuilder(config, records)

    def decide(period: str) -> LoggedDecision:
        inputs = builder.build(period)
        certain = cast(Process, _Foresight(inputs.fitted.process))
        means = {
            coming: {name: {"": mean_of(members)} for name, members in given.items()}
            for coming, given in inputs.situation.forecasts.items()
        }
        plan = inputs.planner.plan(certain, inputs.belief, replace(inputs.situation, forecasts=means))
        if config.model.periodic:
            values = Policy(plan.problem, config.training.settings(config.seed)).train().decision
        else:
            values = solve_extensive(plan.problem).decision
        if values is None:
            raise CutbankError(f"the plan on the mean forecast has no decision for {period}")
        return LoggedDecision(
            period=period,
            values=values,
            status="rule",
            revision=inputs.revision,
            incoming=plan.problem.initial_state,
            outgoing={name: values[name] for name in plan.problem.nodes[plan.nodes[0][0]].stage.outgoing},
            objective=inputs.planner.realised(inputs.situation, values),
            fit_id=inputs.fitted.id,
            details={"forecasts": inputs.batch},
        )

    return decide


@dataclass(frozen=True)
class _Foresight:
    """As much of a process as a planner reads, with each coming period sure to bring its mean."""

    process: Process

    @property
    def fit(self) -> Fit:
        return self.process.fit

    @property
    def cycle(self) -> int:
        return self.process.cycle

    def lattice(self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool) -> Lattice:
        real = self.process.lattice(period, steps, belief, observation, rolling=rolling)
        means = self.process.mean_forecast(period, steps, belief, observation, rolling=rolling)
        layers = tuple(
            Layer(layer.period, layer.season, (Noise(self.fit.names, mean[None]),), np.ones((1, 1)))
            for layer, mean in zip(real.layers, means, strict=True)
        )
        return Lattice(layers, np.ones(1), np.ones(1), 0, hidden=False)
