"""What the store takes and gives back, as plain values. Periods are ISO text; times are ISO text in UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from cutbank.trainer.arrays import Floats

Kind = Literal["live", "backtest", "tuning", "solve"]
Json = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class StoredSeries:
    """Observations, oldest first: `values` is (periods, variables), with NaN where there is none."""

    periods: tuple[str, ...]
    variables: tuple[str, ...]
    values: "Floats"


@dataclass(frozen=True)
class Change:
    """A stored value and the one that corrects it."""

    period: str
    variable: str
    old: float
    new: float

    def __str__(self) -> str:
        return f"{self.period} {self.variable}: {self.old!r} -> {self.new!r}"


@dataclass(frozen=True)
class Ingested:
    """Counts of values. `revision` is None if nothing was new or changed."""

    revision: int | None
    new: int
    unchanged: int
    changes: tuple[Change, ...]


@dataclass(frozen=True)
class Belief:
    """The filter's state after `period`, from fit `fit_id` and the observations as of `revision`.

    `log_likelihood` is that of the period's observation as predicted the period before.
    """

    period: str
    probabilities: tuple[float, ...]
    fit_id: int | None
    revision: int
    log_likelihood: float | None = None


@dataclass(frozen=True, kw_only=True)
class LoggedDecision:
    """One period's decision, and all that is needed to derive it again.

    `revision` is the observations' and `watermark` the journal's when it was made. Bounds are in the problem's own
    sense, and `objective` is what the period's own stage realised. A baseline has no policy and no bounds.
    `relaxed` says that the bounds are of later stages without their integers. `details` is any further JSON.
    The store fills in `decided_at`.
    """

    period: str
    values: Mapping[str, float]
    status: str
    revision: int
    incoming: Mapping[str, float] = field(default_factory=dict)
    outgoing: Mapping[str, float] = field(default_factory=dict)
    objective: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    certificate: str | None = None
    confidence: float | None = None
    relaxed: bool = False
    prices: Mapping[str, float] = field(default_factory=dict)
    marginal_values: Mapping[str, float] = field(default_factory=dict)
    headlines: Mapping[str, float] = field(default_factory=dict)
    iterations: int = 0
    lp_solves: int = 0
    seconds: float = 0.0
    belief: Belief | None = None
    fit_id: int | None = None
    policy_id: int | None = None
    run_id: int | None = None
    node: str | None = None
    watermark: int = 0
    configuration: Json = field(default_factory=dict)
    details: Json = field(default_factory=dict)
    decided_at: str = ""

    def headline_list(self) -> list[dict[str, Any]]:
        """Raised alarms first."""
        marks = self.details.get("headlines", {})
        found = [
            {"name": name, "value": value, "unit": marks[name][0], "alarm": bool(marks[name][1] and value)}
            for name, value in self.headlines.items()
        ]
        return sorted(found, key=lambda each: not each["alarm"])


class OutlookRow(NamedTuple):
    """How a variable is spread over the plan's paths in a coming period."""

    target_period: str
    variable: str
    mean: float
    q05: float
    median: float
    q95: float


class CurveRow(NamedTuple):
    """The bounds on all later periods, had a decision left a state at this level, and the cuts' slope there."""

    variable: str
    level: float
    lower_bound: float | None
    upper_bound: float | None
    marginal_value: float | None


@dataclass(frozen=True)
class Actual:
    """What was recorded of a period: the `state` really reached, and the `actions` really taken."""

    state: dict[str, float]
    actions: dict[str, float]


@dataclass
class Run:
    """One call that wrote to a project.

    `status` is `running`, then `succeeded`, `failed`, `interrupted`, `crashed`, or what the caller set.
    """

    id: int
    command: str
    started_at: str
    finished_at: str | None = None
    status: str = "running"
    error: str | None = None


@dataclass(frozen=True)
class StoredFit:
    """A fit's circumstances: the last `period` it was fitted on, the observations' `revision`, and its `settings`."""

    id: int
    period: str
    revision: int
    settings: Json
    created_at: str


@dataclass(frozen=True)
class StoredPolicy:
    """A policy's identity. Once `pruned_at` is set its cuts and points are gone."""

    id: int
    fit_id: int | None
    address: str
    sense: Literal["min", "max"]
    created_at: str
    pruned_at: str | None


@dataclass(frozen=True)
class Holder:
    """The process that holds a project's lease."""

    host: str
    pid: int
    since: str


@dataclass(frozen=True)
class Score:
    """The metrics of one strategy or one point of a grid, named by `parameters`, in a `phase` such as `validation`."""

    parameters: Json
    phase: str
    metrics: Mapping[str, float | None]
    backtest: str | None = None


@dataclass(frozen=True)
class SeenFile:
    """A file that was ingested, or refused with `error`. `digest` is of its content."""

    name: str
    digest: str
    error: str | None
    seen_at: str
