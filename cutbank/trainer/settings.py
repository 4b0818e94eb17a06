"""How to train, and when to stop."""

from dataclasses import dataclass
from typing import Literal, get_args

from cutbank.errors import InputError
from cutbank.trainer.scalars import unboxed

Solver = Literal["auto", "ortools"]
Bounds = Literal["both", "outer", "sampled", "auto"]
CutForm = Literal["auto", "single", "multi", "dual"]
Sampling = Literal["gap", "dynamic", "nominal"]
IntegerStages = Literal["all", "today"]
IntegerCuts = Literal["auto", "relaxed", "strengthened", "lagrangian"]


@dataclass(frozen=True)
class Settings:
    """Training stops at the relative `gap`, after `time_limit` seconds or after `iterations`, whichever is first.

    `cuts` is the form of the outer approximation: one cut on the whole future (`single`), or one on each part of it,
    joined by weight cuts (`multi`) or by the risk measure's LP dual (`dual`). `sampling` steers forward passes toward
    the largest weighted gap, by worst-case weights, or by nominal probabilities. `paths` passes run side by side; like
    `seed` it changes the policy, which `threads` never does. None lets Cutbank choose.

    `bounds` is the certificate: a proof from inner points (`both`), a limit at the given `confidence` on the policy's
    cost (`sampled`), whichever suits the problem's size (`auto`), or none (`outer`).

    With `integers="today"` only the stage being decided is kept whole, and all later ones are relaxed. `integer_cuts`
    is the kind of cut for a stage with integers, from the cheapest to the tightest.
    """

    gap: float = 1e-4
    time_limit: float | None = None
    iterations: int | None = None
    solver: Solver = "auto"
    bounds: Bounds = "both"
    cuts: CutForm = "auto"
    sampling: Sampling = "gap"
    paths: int | None = None
    threads: int | None = None
    seed: int = 0
    confidence: float = 0.95
    integers: IntegerStages = "all"
    integer_cuts: IntegerCuts = "auto"

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, unboxed(value))
        choices = {"solver": Solver, "bounds": Bounds, "cuts": CutForm, "sampling": Sampling}
        for name, kind in {**choices, "integers": IntegerStages, "integer_cuts": IntegerCuts}.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"{name} must be one of {', '.join(get_args(kind))}, not {getattr(self, name)!r}")
        for name, least in (
            ("gap", 0),
            ("time_limit", 0),
            ("iterations", 0),
            ("paths", 1),
            ("threads", 1),
            ("seed", 0),
        ):
            value = getattr(self, name)
            if value is not None and not value >= least:
                raise InputError(f"{name} must be at least {least}, not {value}")
        if not 0.5 <= self.confidence < 1:
            raise InputError(f"confidence must be at least 0.5 and below 1, such as 0.95, not {self.confidence}")
        if self.bounds == "outer" and self.time_limit is None and self.iterations is None:
            raise InputError("with the outer bound alone there is no gap to stop on: set a time limit or iterations")
