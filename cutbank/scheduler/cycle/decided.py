"""A period's decision as a program or a person is given it."""

from dataclasses import dataclass, field
from typing import Any, Self

from cutbank.store.records import LoggedDecision


@dataclass(frozen=True)
class Decided:
    """`lower_bound <= optimum <= upper_bound`, in the model's own sense; a bound not found is None.

    `decision` holds the controls and the outgoing states, and `state` the latter alone. `status` is `converged`, or the
    limit that came first. `belief` has a probability for each regime. The counts and `seconds` are of training alone.
    `implausible` names the period's observations that were wildly unlike the past. Under a `statistical`
    certificate, the inner bound is a limit on the policy's cost at the given `confidence`. With `relaxed`, the bounds
    are of later stages without their integers. `prices` are the duals by constraint, and `marginal_values` the
    derivatives by incoming state. Each of the model's `headlines` has a `name`, `value`, `unit` and `alarm`, which is
    true if a figure that should be zero is not.
    """

    period: str
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    certificate: str | None
    status: str
    iterations: int
    lp_solves: int
    seconds: float
    decision: dict[str, float]
    state: dict[str, float]
    belief: list[float]
    policy_id: int | None
    implausible: list[str] = field(default_factory=list)
    confidence: float | None = None
    relaxed: bool = False
    prices: dict[str, float] = field(default_factory=dict)
    marginal_values: dict[str, float] = field(default_factory=dict)
    headlines: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        from cutbank.trainer.records import briefly, certified

        figures = {each["name"]: each["value"] for each in self.headlines} or self.decision
        gap = certified(self.gap, self.certificate, self.confidence, self.relaxed)
        return f"<Decided {self.period}, {self.status}{gap}: {briefly(figures)}>"

    @classmethod
    def of(cls, logged: LoggedDecision) -> Self:
        return cls(
            logged.period,
            logged.lower_bound,
            logged.upper_bound,
            logged.gap,
            logged.certificate,
            logged.status,
            logged.iterations,
            logged.lp_solves,
            logged.seconds,
            dict(logged.values),
            dict(logged.outgoing),
            list(logged.belief.probabilities) if logged.belief else [],
            logged.policy_id,
            list(logged.details.get("implausible", ())),
            logged.confidence,
            logged.relaxed,
            dict(logged.prices),
            dict(logged.marginal_values),
            logged.headline_list(),
        )

    def summary(self) -> dict[str, Any]:
        """The line that `run --json` prints."""
        left_out = ["state", *(name for name in ("implausible", "relaxed") if not vars(self)[name])]
        fields = {"period": self.period, "headlines": self.headlines} | vars(self)
        return {name: value for name, value in fields.items() if name not in left_out}


@dataclass(frozen=True)
class CatchUp:
    """What one call of the cycle did.

    `held` is a decision that was not logged because its gap was open, and `stopped` says that it was asked to stop.
    """

    decisions: tuple[Decided, ...] = ()
    held: Decided | None = None
    stopped: bool = False

    @property
    def gap_open(self) -> bool:
        """Whether a limit came before some period's gap closed."""
        return self.held is not None or any(each.status != "converged" for each in self.decisions)
