"""A past decision, derived again from what the store held when it was made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from cutbank.config.project import Config, parse_config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.learning import filter_belief
from cutbank.scheduler.cycle.model_files import as_it_was
from cutbank.scheduler.cycle.recall import logged_decision, recall
from cutbank.store.projects import Records
from cutbank.store.records import LoggedDecision
from cutbank.trainer.policy import Policy
from cutbank.trainer.records import Sample

# On one machine a replay is exact. Another processor or library version may round differently.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Replay:
    """`differences` gives the logged and the derived value of each figure that does not match."""

    period: str
    decision: dict[str, float]
    lower_bound: float | None
    upper_bound: float | None
    differences: dict[str, tuple[float | None, float | None]]

    @property
    def matches(self) -> bool:
        return not self.differences


def replay(records: Records, period: str, folder: Path, *, run_stored_code: bool = False) -> Replay:
    """Derive a period's belief, state, bounds and decision from the data, configuration, fit and cuts of that time.

    Nothing is trained or written. A custom model's code that is no longer in `folder` needs `run_stored_code`.
    """
    logged = logged_decision(records, period)
    config = parse_config(logged.configuration, folder, f"the configuration stored with {period}")
    with as_it_was(config, logged.details["files"], records.model_files, run_stored_code) as then:
        # Release 1.0.0 misread some rows of a model's tables. Only later decisions have their states' limits.
        return _derive(records, logged, then, as_1_0="limits" not in logged.details)


def _derive(records: Records, logged: LoggedDecision, config: Config, *, as_1_0: bool = False) -> Replay:
    period, inputs = logged.period, recall(records, logged, config, as_1_0=as_1_0)
    stored, plan = records.policies.get(logged.policy_id or 0), inputs.plan()
    assert stored is not None and logged.belief is not None
    belief = inputs.fitted.process.probabilities(filter_belief(inputs.fitted, inputs.data))  # checked on its own
    journal = records.policies.replayed(stored.id, logged.watermark)
    settings, sample = config.training.settings(config.seed), logged.details.get("sample")
    if settings.bounds == "auto":  # what it chose that day, whatever it would choose now
        settings = replace(settings, bounds="sampled" if sample else "both")
    policy = Policy(plan.problem, settings=settings, journal=journal)
    today = plan.problem.nodes[plan.nodes[0][0]].stage
    if (policy.outline.address, today.address) != (stored.address, logged.details["stage"]):
        raise InputError(
            f"the model is not the one that decided {period}: something that it reads, such as a data file or a "
            f"library, has changed since {logged.decided_at[:10]}. Put back that of that day, then replay again. "
            "Another kind of processor may also round a kernel's weights differently"
        )
    result = policy.certify(sample and Sample(**sample))

    then = _figures(logged.values, logged.incoming, logged.belief.probabilities, logged.lower_bound, logged.upper_bound)
    decision = result.decision or {}
    if decision != logged.values and policy.ties_with(logged.values):  # another release may break a tie another way
        decision = dict(logged.values)
    now = _figures(decision, plan.problem.initial_state, tuple(belief.tolist()), result.lower_bound, result.upper_bound)
    differences = {
        name: (then.get(name), now.get(name)) for name in then | now if _differ(then.get(name), now.get(name))
    }
    return Replay(period, decision, result.lower_bound, result.upper_bound, differences)


def _figures(
    decision: Mapping[str, float],
    incoming: Mapping[str, float],
    belief: tuple[float, ...],
    lower: float | None,
    upper: float | None,
) -> dict[str, float | None]:
    return {
        **{f"belief in regime {regime}": probability for regime, probability in enumerate(belief)},
        **{f"incoming {name}": value for name, value in incoming.items()},
        **{f"decision {name}": value for name, value in decision.items()},
        "lower bound": lower,
        "upper bound": upper,
    }


def _differ(then: float | None, now: float | None) -> bool:
    if then is None or now is None:
        return then is not now
    return not math.isclose(then, now, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
