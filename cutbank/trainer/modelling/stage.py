"""One period's linear programme, written with OR-Tools MathOpt expressions."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from ortools.math_opt.python import bounded_expressions, model, variables

from cutbank.errors import ModelError
from cutbank.trainer.modelling.assembly import ONE, Role, StageAssembly, Term
from cutbank.trainer.modelling.expressions import Comparison, plain
from cutbank.trainer.modelling.expressions import Variable as Variable
from cutbank.trainer.modelling.headlines import Headline
from cutbank.trainer.modelling.names import indexed_name
from cutbank.trainer.modelling.slips import BareState
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.scalars import unboxed

Expression: TypeAlias = float | variables.LinearBase | variables.QuadraticBase
Limits: TypeAlias = Expression | Mapping[Any, Expression] | Iterable[Expression]
"""A bound for indexed variables: one for all, one by key (a dict or a Series), or a list in the index's order."""

Key = TypeVar("Key", bound=Hashable)

_COMPARISONS = (
    bounded_expressions.BoundedExpression,
    bounded_expressions.LowerBoundedExpression,
    bounded_expressions.UpperBoundedExpression,
)


@dataclass(frozen=True, eq=False)
class State(BareState):
    """A quantity carried between stages: `incoming` is given, and `outgoing` is decided."""

    name: str
    incoming: Variable
    outgoing: Variable


class Stage:
    """States, controls, noise, constraints and an objective. The noise is seen before the stage is decided.

    Expressions are linear in the states and controls. A noise may stand alone or multiply one of them, so
    right-hand sides, costs and the matrix can all be random. Names that start with `_` are left out of reports.
    """

    def __init__(self) -> None:
        self._model = model.Model()
        self._draft = StageAssembly()
        self._variables: dict[tuple[Role, str], Variable] = {}
        self._position: dict[variables.Variable, int] = {}
        self._headlines: dict[str, Headline] = {}

    def state(
        self, name: str, lower: Expression = 0.0, upper: Expression = math.inf, *, integer: bool = False
    ) -> State:
        """A state, with bounds on its outgoing value. If `.incoming` is never used, the stage does not need it."""
        outgoing = self.control(name, lower, upper, integer=integer)
        self._draft.outgoing[name] = self._position[plain(outgoing)]
        return State(name, self.incoming(name), outgoing)

    def states(
        self, name: str, index: Iterable[Key], lower: Limits = 0.0, upper: Limits = math.inf, *, integer: bool = False
    ) -> dict[Key, State]:
        """A state named `name[key]` for each key."""
        return {key: self.state(*each, integer=integer) for key, each in _indexed(name, index, lower, upper)}

    def incoming(self, name: str) -> Variable:
        """The incoming value of a state. The stage does not pass the state on, unless it also declares it."""
        return self._variable(name, "incoming")

    def control(
        self, name: str, lower: Expression = 0.0, upper: Expression = math.inf, *, integer: bool = False
    ) -> Variable:
        """A decision that is not carried on. A bound may be an expression, such as a noise.

        An `integer` one takes whole numbers only. With `upper=1` it is a switch.
        """
        if ("column", name) in self._variables:
            raise ModelError(f"two states or controls are named {name!r}")
        variable = self._variable(name, "column")
        lower, upper, variable.integer = _single(lower), _single(upper), bool(integer)
        if isinstance(lower, int | float):
            variable.lower_bound = float(lower)
        else:
            self._draft.row(f"{name}.lower", self._difference(variable, lower, f"{name!r}, lower"), 0.0, math.inf)
        if isinstance(upper, int | float):
            variable.upper_bound = float(upper)
        else:
            self._draft.row(f"{name}.upper", self._difference(variable, upper, f"{name!r}, upper"), -math.inf, 0.0)
        return variable

    def controls(
        self, name: str, index: Iterable[Key], lower: Limits = 0.0, upper: Limits = math.inf, *, integer: bool = False
    ) -> dict[Key, Variable]:
        """A control named `name[key]` for each key."""
        return {key: self.control(*each, integer=integer) for key, each in _indexed(name, index, lower, upper)}

    def noise(self, name: str) -> Variable:
        """This period's value of a random quantity."""
        return self._variable(name, "noise")

    def next_noise(self, name: str) -> Variable:
        """Next period's value of a random quantity, for the loss in `limit_cvar`."""
        return self._variable(name, "next_noise")

    def constraint(self, comparison: object, name: str | None = None) -> None:
        """Add `left <= right`, `left >= right`, `left == right` or `(lower <= middle) <= upper`.

        Only a named constraint has its dual reported: the derivative of the objective by the right-hand side.
        Python swaps the sides if only the right one holds a product with a noise, so write that side on the left.
        An array of comparisons adds each, as `name[0]`, `name[1]` and so on.
        """
        place = "a constraint" if name is None else f"constraint {_checked(name)!r}"
        comparison = unboxed(comparison)
        if isinstance(comparison, Comparison):
            comparison = comparison.relation()
        if isinstance(comparison, np.ndarray):
            for key, entry in np.ndenumerate(comparison):
                self.constraint(entry, name and indexed_name(name, key))
        elif isinstance(comparison, variables.VarEqVar):
            self._draft.row(name, self._difference(comparison.first_variable, comparison.second_variable, place), 0, 0)
        elif isinstance(comparison, _COMPARISONS):
            terms = self._terms(comparison.expression, place)
            self._draft.row(name, terms, comparison.lower_bound, comparison.upper_bound)
        elif comparison is not True:  # a sum over nothing may compare as plain numbers, and then hold trivially
            found = "it holds no variable and is false. Of a state, use its .incoming or .outgoing"
            if comparison is not False:
                found = f"not {type(comparison).__name__}"
            raise ModelError(f"{place} must compare expressions with <=, >= or ==: {found}")

    def objective(self, expression: Expression) -> None:
        """Add to this stage's cost, or to its reward if the problem maximises."""
        self._draft.add_to_objective(self._terms(expression, "the objective"))

    def limit_cvar(self, loss: Expression, limit: Expression, tail: float, name: str = "cvar") -> None:
        """Keep the mean of the worst `tail` of next period's `loss` at most `limit`.

        The loss may multiply `next_noise` by controls and states. Where the node has an ambiguity set, the limit
        holds for the worst distribution in it.
        """
        self._draft.limit_cvar(_checked(name), self._difference(loss, limit, f"risk limit {name!r}"), _single(tail))

    def headline(self, name: str, figure: Expression | str, unit: str = "", *, alarm: bool = False) -> None:
        """A figure that logs, hooks and reports lead with: a sum of states and controls, or a constraint's name.

        A name gives that constraint's price. An `alarm` is a figure that should be zero, such as load shed.
        """
        place, draft = f"the headline {_checked(name)!r}", self._draft
        if name in self._headlines:
            raise ModelError(f"two headlines are named {name!r}")
        if isinstance(figure, str):
            if figure not in draft.rows or figure.startswith("_"):
                raise ModelError(f"{place} is the price of {figure!r}, but no constraint so far has that name")
            self._headlines[name] = Headline(name, str(unit), alarm, price=figure)
            return
        parts: dict[Role, list[tuple[str, float]]] = {"column": [], "incoming": [], "constant": []}
        for one, other, value in self._terms(figure, place):
            if one != ONE or draft.roles[other] not in parts or draft.names[other].startswith("_"):
                raise ModelError(f"{place} may sum only states and controls whose names do not start with _")
            parts[draft.roles[other]].append((draft.names[other], value))
        columns, incoming, constants = map(tuple, parts.values())
        self._headlines[name] = Headline(name, str(unit), alarm, columns, incoming, sum(each for _, each in constants))

    def compile(self) -> StageLP:
        """The stage as arrays. The same calls give the same arrays, bit for bit."""
        draft = copy.copy(self._draft)
        draft.bounds, draft.rows, draft.integer = dict(draft.bounds), dict(draft.rows), set()
        for variable in self._variables.values():
            if variable.integer:
                draft.make_integer(self._position[plain(variable)])
            draft.restrict(self._position[plain(variable)], variable.lower_bound, variable.upper_bound)
        return replace(draft.compile(), headlines=tuple(self._headlines.values()))

    def _variable(self, name: str, role: Role) -> Variable:
        if (role, _checked(name)) not in self._variables:
            variable = self._model.add_variable(name=name)
            self._variables[role, name] = Variable(variable, role)
            self._position[variable] = self._draft.variable(name, role)
        return self._variables[role, name]

    def _difference(self, left: object, right: object, place: str) -> list[Term]:
        return self._terms(left, place) + [(one, other, -value) for one, other, value in self._terms(right, place)]

    def _terms(self, expression: object, place: str) -> list[Term]:
        expression = _single(expression)
        if isinstance(expression, int | float):
            return [(ONE, ONE, float(expression))]
        if not isinstance(expression, variables.LinearBase | variables.QuadraticBase):
            advice = ": use its .incoming or .outgoing" if isinstance(expression, State) else ""
            raise ModelError(f"{place} needs a number or an expression, not {type(expression).__name__}{advice}")
        flat = variables.as_flat_quadratic_expression(expression)
        terms = [(ONE, ONE, float(flat.offset))]
        terms += [(ONE, self._find(variable, place), value) for variable, value in flat.linear_terms.items()]
        for pair, value in flat.quadratic_terms.items():
            terms.append((self._find(pair.first_var, place), self._find(pair.second_var, place), value))
        return terms

    def _find(self, variable: variables.Variable, place: str) -> int:
        if variable not in self._position:
            raise ModelError(f"{place}: {variable.name!r} belongs to another stage. Pass it on as a state")
        return self._position[variable]


def _single(value: object) -> Any:
    """As `plain`, where an array of one entry stands for that entry."""
    return plain(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value)


def _checked(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise ModelError(f"a name must be text and not empty, but is {name!r}")
    return name


def _indexed(
    name: str, index: Iterable[Key], lower: Limits, upper: Limits
) -> list[tuple[Key, tuple[str, Expression, Expression]]]:
    # The order of a set differs from process to process, and would change the stage's address.
    keys = sorted(index, key=str) if isinstance(index, set | frozenset) else list(index)
    bounds = zip(keys, _each(name, keys, lower), _each(name, keys, upper), strict=True)
    return [(key, (indexed_name(name, key), least, most)) for key, least, most in bounds]


def _each(name: str, keys: list[Key], bound: Any) -> list[Expression]:
    bound = unboxed(bound)
    if hasattr(bound, "keys"):
        if missing := [key for key in keys if key not in bound]:
            raise ModelError(f"the bounds of {name!r} have no entry for {missing[0]!r}")
        return [bound[key] for key in keys]
    bounds = list(bound) if isinstance(bound, Iterable) else [bound] * len(keys)
    if len(bounds) != len(keys):
        raise ModelError(f"{name!r} has {len(keys)} keys but {len(bounds)} bounds")
    return bounds
