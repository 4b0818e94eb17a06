"""What training learns and reports, as plain values. The store keeps these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from cutbank.trainer.arrays import Flags, Floats

Certificate = Literal["proven", "estimated", "statistical"]
Status = Literal["converged", "time_limit", "iteration_limit", "interrupted"]


def certified(gap: float | None, certificate: str | None, confidence: float | None, relaxed: bool) -> str:
    """A gap for a repr, with all that qualifies it."""
    level = f" at {100 * confidence:g}% confidence" if confidence else ""
    return "" if gap is None else f", gap {gap:.2%} ({certificate}{level}{', later stages relaxed' * relaxed})"


def briefly(values: Mapping[str, float | None], most: int = 6) -> str:
    """The first few, for a repr."""
    shown = [f"{name}={'-' if value is None else format(value, '.6g')}" for name, value in list(values.items())[:most]]
    return ", ".join(shown) + (f" and {len(values) - most:,} more" if len(values) > most else "")


@dataclass(frozen=True, eq=False)
class Cuts:
    """Affine lower bounds on a function, as costs: the signs of a maximising problem are flipped.

    `intercept` (n,) is the height at state zero. `slope` and `state`, where the cut was made, are (n, variables).
    `belief` (n, members) is the belief at which the cut holds: a column of ones where nothing is hidden.
    """

    intercept: Floats
    slope: Floats
    state: Floats
    belief: Floats


@dataclass(frozen=True, eq=False)
class Points:
    """Upper bounds on a function at evaluated states, as costs.

    `state` is (n, variables), and `value` (n, members) is the cost under each true node. Where `ray` (n,) is set, the
    state is a direction and the value is the price of one step along it. `assumed_slope` (n,) is the estimated slope
    that the value rests on, or 0 where it rests on none and is proven.
    """

    state: Floats
    value: Floats
    ray: Flags
    assumed_slope: Floats


@dataclass(frozen=True, eq=False)
class Learned:
    """Cuts and points of one function, oldest first. Either may be empty.

    `feasibility` holds the feasibility cuts, if there are any: no policy is feasible from a state where one is above
    zero. Its `belief` marks the hidden nodes that must all be possible for the cut to apply.
    """

    cuts: Cuts
    points: Points
    feasibility: Cuts | None = None


@dataclass(frozen=True)
class Signature:
    """The arguments of a function: its variables' names, and how many hidden nodes its belief spans (else 1)."""

    variables: tuple[str, ...]
    members: int = 1


@dataclass(frozen=True)
class Outline:
    """The functions that a problem learns, by content address.

    `nodes` gives for each node with successors the address of its future value. Other functions, such as those of
    risk limits, belong to no node. `beliefs` gives for each hidden node the members of its group, in belief order.
    `address` hashes all that follows the first stage, so it is the same from any state, observation or regime.
    """

    address: str
    sense: Literal["min", "max"]
    functions: Mapping[str, Signature]
    nodes: Mapping[str, str]
    beliefs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Iteration:
    """The bounds after an iteration, in the problem's own sense. `number` goes on from call to call."""

    number: int
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    seconds: float


@dataclass(frozen=True)
class Checkpoint:
    """Cuts and points by address, and `position`: the iterations done, which is the random generator's position.

    `unchecked` is what release 1.0.0 stored for the functions of which nothing has been learned since. Its values may
    be wrong, so training takes only its states and evaluates them again.
    """

    learned: Mapping[str, Learned] = field(default_factory=dict)
    position: int = 0
    iterations: Sequence[Iteration] = ()
    unchecked: Mapping[str, Learned] = field(default_factory=dict)


class Journal(Protocol):
    """Where training keeps its work."""

    def resume(self, outline: Outline) -> Checkpoint:
        """All that is known of the outline's functions, in the order it was saved. Iterations may be left out."""

    def save(self, checkpoint: Checkpoint) -> None:
        """Add what is new since the last call, all or nothing."""


@dataclass(frozen=True)
class Sample:
    """What fixes a test: how far the policy had come, its number in that training, and its paths (0 for all).

    `scale` is the cost over which a risk measure was smoothed, or 0.
    """

    position: int
    test: int
    paths: int
    scale: float = 0.0


@dataclass(frozen=True)
class Result:
    """The end of one call to train: `lower_bound <= optimum <= upper_bound`, in the problem's own sense.

    The counts and `seconds` are this call's. `decision` holds the first stage's controls and outgoing states, and
    `state` the outgoing states alone, by state name; both are None if the first stage is random.
    `certificate` is None without an inner bound. `handovers` counts the LPs that the kernel passed to OR-Tools.
    `reason` says why the certificate is only estimated, or why training gave up with the gap open.
    Under a `statistical` certificate the inner bound is a limit on the policy's cost, at the given `confidence`.
    With `relaxed`, the bounds are of today's whole decision followed by stages whose integers are relaxed.
    """

    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    certificate: Certificate | None
    status: Status
    iterations: int
    lp_solves: int
    seconds: float
    decision: dict[str, float] | None
    state: dict[str, float] | None = None
    handovers: int = 0
    reason: str | None = None
    confidence: float | None = None
    sample: Sample | None = None
    relaxed: bool = False

    def __repr__(self) -> str:
        lower, upper = ("-" if end is None else f"{end:.6g}" for end in (self.lower_bound, self.upper_bound))
        gap = certified(self.gap, self.certificate, self.confidence, self.relaxed)
        decision = f"; decision {briefly(self.decision)}" if self.decision else ""
        work = f"{self.iterations:,} iterations and {self.seconds:.2f} s"
        return f"<Result {self.status} after {work}: {lower} to {upper}{gap}{decision}>"

    def summary(self) -> dict[str, object]:
        """The fields that `--json` prints. `reason` and `relaxed` are among them if they are set."""
        left_out = {"state", "handovers", "sample"} | {name for name in ("reason", "relaxed") if not vars(self)[name]}
        return {name: value for name, value in vars(self).items() if name not in left_out}
