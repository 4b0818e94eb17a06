"""MathOpt's variables and expressions, made to take NumPy's numbers and to refuse what is not linear.

Each holds a plain MathOpt object and leaves the arithmetic to it. So terms are added up in MathOpt's order, on which
stage addresses depend, and MathOpt's own functions, such as `fast_sum`, accept them.
"""

import operator
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from ortools.math_opt.python import variables

from cutbank.trainer.modelling import slips
from cutbank.trainer.modelling.assembly import Role, describe
from cutbank.trainer.modelling.names import listing
from cutbank.trainer.modelling.slips import BareState, ExpressionError, Symbolic

_ARITHMETIC = (np.add, np.subtract, np.multiply, np.divide, np.negative, np.positive, np.power)
_RELATIONS = (np.less_equal, np.greater_equal, np.equal, np.less, np.greater, np.not_equal)
_OPERANDS = (int, float, variables.LinearBase, variables.QuadraticBase)


def plain(value: Any) -> Any:
    """What MathOpt takes for a number or an expression. Anything else is returned as it is."""
    if isinstance(value, _Guarded):
        return value._plain
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        return float(value) if isinstance(value, np.floating) else plain(value.item())
    return float(value) if not isinstance(value, int | float) and isinstance(value, Real | Decimal) else value


def _guarded(result: Any) -> "Linear | Quadratic":
    return Linear(result) if isinstance(result, variables.LinearBase) else Quadratic(result)


def _mention(expression: Any) -> str:
    flat = variables.as_flat_quadratic_expression(expression)
    paired = [variable for pair in flat.quadratic_terms for variable in (pair.first_var, pair.second_var)]
    return listing(dict.fromkeys(variable.name for variable in (*flat.linear_terms, *paired)))


class _Guarded(Symbolic):
    __slots__ = ()
    _plain: Any

    def _describe(self) -> str:
        return f"an expression in {_mention(self._plain)}"

    def _refuse(self, use: str, advice: str) -> NoReturn:
        raise ExpressionError(f"{self._describe()} cannot be {use}. {advice}")

    def _combine(self, operation: Callable[[Any, Any], Any], other: object, *, reflected: bool = False) -> Any:
        operand = plain(other)
        if not isinstance(operand, _OPERANDS):
            if operand is None or isinstance(operand, str | list | tuple | dict):
                self._refuse(f"combined with {type(operand).__name__}", "Use one number or one variable at a time")
            return NotImplemented
        try:
            return _guarded(operation(operand, self._plain) if reflected else operation(self._plain, operand))
        except ZeroDivisionError:
            self._refuse("divided by zero", "Check the divisor")
        except TypeError:
            if operation is operator.truediv:
                (other if isinstance(other, _Guarded) else _guarded(operand))._refuse("a divisor", slips.QUOTIENT)
            self._refuse(f"multiplied by {_mention(operand)}", slips.PRODUCT)

    def _compare(self, relation: Callable[[Any, Any], Any], other: object) -> Any:
        operand = plain(other)
        if isinstance(operand, _OPERANDS):
            return Comparison(relation(self._plain, operand))
        if isinstance(operand, np.ndarray | BareState):
            return NotImplemented
        if isinstance(operand, Comparison):
            self._refuse("one end of a range", "Write two constraints")
        self._refuse(f"compared with {type(operand).__name__}", "Use one number or one variable at a time")

    def __add__(self, other: Any) -> Any:
        return self._combine(operator.add, other)

    def __radd__(self, other: Any) -> Any:
        return self._combine(operator.add, other, reflected=True)

    def __sub__(self, other: Any) -> Any:
        return self._combine(operator.sub, other)

    def __rsub__(self, other: Any) -> Any:
        return self._combine(operator.sub, other, reflected=True)

    def __mul__(self, other: Any) -> Any:
        return self._combine(operator.mul, other)

    def __rmul__(self, other: Any) -> Any:
        return self._combine(operator.mul, other, reflected=True)

    def __truediv__(self, other: Any) -> Any:
        return self._combine(operator.truediv, other)

    def __neg__(self) -> Any:
        return _guarded(-self._plain)

    def __pos__(self) -> Any:
        return self

    def __pow__(self, exponent: Any) -> Any:
        if not isinstance(plain(exponent), int | float) or exponent != 1:
            self._refuse("squared or raised to a power", slips.CURVE)
        return self

    def __le__(self, other: Any) -> Any:
        return self._compare(operator.le, other)

    def __ge__(self, other: Any) -> Any:
        return self._compare(operator.ge, other)

    def __eq__(self, other: Any) -> Any:
        return self._compare(operator.eq, other)

    def __ne__(self, other: Any) -> Any:
        self._refuse("used in !=", slips.UNEQUAL)

    def __bool__(self) -> bool:
        self._refuse("used in `if`, `and`, `or` or `not`", slips.BRANCH)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """NumPy's arithmetic works entry by entry. Its comparisons stay constraints, and do not turn into flags."""
        if function in _RELATIONS:
            options["dtype"] = object
        elif function not in _ARITHMETIC:
            self._refuse_function(function.__name__)
        boxed = (np.array(each, dtype=object) if isinstance(each, _Guarded) else each for each in operands)
        return getattr(function, method)(*boxed, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if isinstance(vars(np).get(name), np.ufunc):  # on an array of objects, numpy.exp calls each one's `exp`
            return lambda *_: self._refuse_function(name)
        return getattr(self._plain, name)

    def __str__(self) -> str:
        return str(self._plain)

    def __repr__(self) -> str:
        return repr(self._plain)


class Linear(_Guarded, variables.LinearBase):  # type: ignore[misc]  # MathOpt ships no types
    """A sum of multiples of variables."""

    __slots__ = ("_plain",)

    def __init__(self, expression: variables.LinearBase) -> None:
        self._plain = expression

    def _flatten_once_and_add_to(self, *arguments: Any) -> None:
        self._plain._flatten_once_and_add_to(*arguments)


class Quadratic(_Guarded, variables.QuadraticBase):  # type: ignore[misc]  # MathOpt ships no types
    """A sum with products in it. The stage that takes it checks that each product has a noise for one factor."""

    __slots__ = ("_plain",)

    def __init__(self, expression: variables.QuadraticBase) -> None:
        self._plain = expression

    def _quadratic_flatten_once_and_add_to(self, *arguments: Any) -> None:
        self._plain._quadratic_flatten_once_and_add_to(*arguments)


class Variable(_Guarded, variables.Variable):  # type: ignore[misc]  # MathOpt ships no types
    """A control, one side of a state, or a noise."""

    __slots__ = ("_plain", "_role")

    def __init__(self, variable: variables.Variable, role: Role) -> None:
        super().__init__(variable.elemental, variable.id)
        self._plain, self._role = variable, role

    def _describe(self) -> str:
        return describe(self.name, self._role)

    def _flatten_once_and_add_to(self, *arguments: Any) -> None:
        self._plain._flatten_once_and_add_to(*arguments)

    def _is(self, other: variables.Variable) -> bool | None:
        """Whether the two are one variable, as lists and dicts ask. Of a noise, `==` would be asking for its value."""
        if self.elemental is not other.elemental or self.id == other.id:
            return self.elemental is other.elemental
        return None if {self._role, getattr(other, "_role", None)} & {"noise", "next_noise"} else False

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, variables.Variable):
            return Comparison(self._plain == plain(other), self._is(other))
        return super().__eq__(other)

    def __ne__(self, other: Any) -> Any:
        same = self._is(other) if isinstance(other, variables.Variable) else None
        return super().__ne__(other) if same is None else Comparison(None, not same, self)

    def __hash__(self) -> int:
        return hash(self._plain)


class Comparison:
    """A constraint that is not yet added. Between two variables it also has a `truth`: whether they are the same."""

    __slots__ = ("_relation", "_truth", "_unequal")
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the comparison to this class

    def __init__(self, relation: Any, truth: bool | None = None, unequal: Variable | None = None) -> None:
        self._relation, self._truth, self._unequal = relation, truth, unequal

    def relation(self) -> Any:
        """MathOpt's own form of it."""
        if self._unequal is not None:
            self._unequal._refuse("used in !=", slips.UNEQUAL)
        return self._relation

    def _refuse(self, use: str, advice: str) -> NoReturn:
        relation = self.relation()
        paired = isinstance(relation, variables.VarEqVar)
        expression = relation.first_variable - relation.second_variable if paired else relation.expression
        raise ExpressionError(f"a comparison of {_mention(expression)} {use}. {advice}")

    def _bounded(self, relation: Callable[[Any, Any], Any], end: object) -> "Comparison":
        if isinstance(plain(end), int | float):
            try:
                return Comparison(relation(self.relation(), plain(end)))
            except TypeError:
                pass
        self._refuse("is no range", "Write `(lower <= middle) <= upper` with numbers at the ends, or two constraints")

    def __le__(self, end: object) -> "Comparison":
        return self._bounded(operator.le, end)

    def __ge__(self, end: object) -> "Comparison":
        return self._bounded(operator.ge, end)

    def _no_number(self, *_: object) -> NoReturn:
        self._refuse("is not a number", "Give an indicator as a noise of its own, which is 0 or 1")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __float__ = __int__ = _no_number

    def __lt__(self, _: object) -> NoReturn:
        self._refuse("cannot be used in < or >", slips.STRICT)

    __gt__ = __lt__

    def __bool__(self) -> bool:
        if self._truth is None:
            self._refuse("is neither true nor false while the stage is written", slips.TRUTH)
        return self._truth

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._relation, name)

    def __repr__(self) -> str:
        return str(self._truth if self._relation is None else self._relation)
