"""What a linear programme cannot do with an unknown, and what to write instead."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn

from cutbank.errors import ModelError

BRANCH = (
    "A stage is written once for all outcomes and decisions, so Python cannot branch on them. Multiply by a noise "
    "that is 0 or 1, as in `output <= 10 * (1 - outage)`, or make each case a regime of a Markov graph. "
    "To see whether a variable was made, write `is not None`"
)
LARGEST = (
    "For `max(a, b)` add a control that is at least a and at least b, and give it a cost; for `min(a, b)`, one that "
    "is at most both, and a reward. If only noises are involved, give the result as a noise of its own"
)
STRICT = f"A constraint is written with <=, >= or ==, and `if` cannot test an unknown. {LARGEST}"
UNEQUAL = "A constraint is written with <=, >= or ==, and `if` cannot test an unknown. Compare variables with `is`"
ABSOLUTE = (
    "Add a control that is at least the expression and at least its negative, and give it a cost. "
    "If only noises are involved, give the result as a noise of its own"
)
CURVE = (
    "For a convex cost, add a control that is at least each of a few tangent lines. "
    "If only noises are involved, give the result as a noise of its own"
)
QUOTIENT = (
    "Multiply both sides by the divisor, as in `a <= 0.3 * b` for `a / b <= 0.3`. "
    "To divide by a noise, give its reciprocal as a noise of its own and multiply"
)
PRODUCT = (
    "Only a number or one noise may multiply a variable: make one factor a number or a noise. "
    "For a convex cost, add a control that is at least each of a few tangent lines"
)
NUMBER = (
    "It has no value while the stage is written. Use it as it is, with +, - and *, and give any other function of a "
    "noise as a noise of its own. Values come from `decide` and `simulate`"
)
TRUTH = (
    "Pass it to `stage.constraint`. Write `a <= x <= b` as two constraints, and compare arrays entry by entry. "
    f"For `if`, multiply by a noise that is 0 or 1. {LARGEST}"
)


class ExpressionError(ModelError, TypeError):
    """It is a TypeError too, since NumPy and pandas find out what an object is by trying to convert it."""


def _refusal(use: str, advice: str) -> Callable[..., NoReturn]:
    def refuse(self: "Symbolic", *_: object) -> NoReturn:
        self._refuse(use, advice)

    return refuse


class Symbolic:
    """Something that has no value yet. Each use that needs one, or that is not linear, is refused by name."""

    __slots__ = ()

    @abstractmethod
    def _refuse(self, use: str, advice: str) -> NoReturn: ...

    __lt__ = __gt__ = _refusal("used in <, >, max, min or sorted", STRICT)
    __abs__ = _refusal("used in abs", ABSOLUTE)
    __rpow__ = _refusal("an exponent", CURVE)
    __rtruediv__ = _refusal("a divisor", QUOTIENT)
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _refusal("used in // or %", NUMBER)
    __round__ = __floor__ = __ceil__ = __trunc__ = _refusal("rounded", NUMBER)
    __float__ = __int__ = __index__ = _refusal("turned into a number", NUMBER)

    def _refuse_function(self, name: str) -> NoReturn:
        advice = {"maximum": LARGEST, "minimum": LARGEST, "fmax": LARGEST, "fmin": LARGEST, "clip": LARGEST}
        advice |= {"absolute": ABSOLUTE, "fabs": ABSOLUTE, "reciprocal": QUOTIENT, "rint": NUMBER}
        self._refuse(f"passed to numpy.{name}", advice.get(name, CURVE))


class BareState(Symbolic):
    """A state stands for two variables, so arithmetic on it has to say which."""

    __slots__ = ()
    name: str

    def _refuse(self, use: str, advice: str) -> NoReturn:
        raise ExpressionError(f"the state {self.name!r} is not a variable: use its .incoming or .outgoing")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __pow__ = _refusal("", "")
    __neg__ = __pos__ = __le__ = __ge__ = _refusal("", "")

    def __array_ufunc__(self, *_: object, **__: object) -> NoReturn:
        self._refuse("", "")

    def __eq__(self, other: Any) -> bool:
        if hasattr(other, "__float__") and not isinstance(other, BareState):
            self._refuse("", "")
        return self is other

    __hash__ = object.__hash__
