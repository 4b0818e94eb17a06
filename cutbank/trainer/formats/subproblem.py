"""A StochOptFormat subproblem, which is a MathOptFormat model, read as a stage."""

import math

from cutbank.errors import ModelError
from cutbank.trainer.formats.document import Entry
from cutbank.trainer.modelling.assembly import ONE, Role, StageAssembly, Term
from cutbank.trainer.modelling.names import listing, suggestion
from cutbank.trainer.modelling.problem import Sense
from cutbank.trainer.modelling.stage_lp import StageLP

MAX_VARIABLES = 200_000
MAX_CONSTRAINTS = 600_000

_FUNCTIONS = "Variable, VectorOfVariables, and the scalar and vector affine and quadratic functions"
_DISCRETE = {"Semicontinuous", "Semiinteger", "SOS1", "SOS2", "Indicator"}
_CONES = {
    "Nonnegatives": (0.0, math.inf),
    "Nonpositives": (-math.inf, 0.0),
    "Zeros": (0.0, 0.0),
    "Reals": (-math.inf, math.inf),
}


def read_subproblem(entry: Entry) -> tuple[StageLP, Sense | None]:
    """The stage, and its sense unless it asks only for feasibility."""
    entry.only(("state_variables", "random_variables", "subproblem"))
    model = entry["subproblem"]
    if (major := model["version"]["major"].number()) != 1:
        model["version"].refuse(f"MathOptFormat {major:g} is not supported, only 1.x")
    for key, most in (("variables", MAX_VARIABLES), ("constraints", MAX_CONSTRAINTS)):
        if isinstance(model[key].value, list) and len(model[key].value) > most:
            model[key].refuse(f"more than the limit of {most:,} {key} in one subproblem")
    reader = _Reader(entry)
    for constraint in model["constraints"].elements():
        reader.add_constraint(constraint)
    sense = reader.add_objective(model["objective"])
    return reader.draft.compile(), sense


class _Reader:
    def __init__(self, entry: Entry) -> None:
        self.draft = StageAssembly()
        self.variables: dict[str, int] = {}
        self.parameters: dict[int, float] = {}
        for variable in entry["subproblem"]["variables"].elements():
            if (name := variable["name"].text()) in self.variables:
                variable.refuse(f"two variables are named {name!r}")
            self.variables[name] = ONE
        roles = self._roles(entry)
        for name in self.variables:
            self.variables[name] = self.draft.variable(*roles.get(name, (name, "column")))
        for state, pair in entry["state_variables"].items():
            self.draft.outgoing[state] = self._variable(pair["out"])
        for constraint in entry["subproblem"]["constraints"].elements():
            if constraint["set"]["type"].text() == "Parameter":
                fixed = self._variable(constraint["function"]["name"])
                if fixed in self.draft.bounds:
                    self.parameters[fixed] = constraint["set"]["value"].number()

    def _roles(self, entry: Entry) -> dict[str, tuple[str, Role]]:
        """For each variable that is no plain control, its name in the stage and its role."""
        uses: list[tuple[Entry, str, Role]] = []
        for state, pair in entry["state_variables"].items():
            uses += [(pair["in"], state, "incoming"), (pair["out"], pair["out"].text(), "column")]
        uses += [(name, name.text(), "noise") for name in entry.get("random_variables", []).elements()]
        roles: dict[str, tuple[str, Role]] = {}
        for use, name, role in uses:
            self._variable(use)
            if use.text() in roles:
                use.refuse(f"the variable {use.text()!r} is already a state's or a random variable")
            roles[use.text()] = (name, role)
        return roles

    def add_constraint(self, constraint: Entry) -> None:
        function, allowed, name = constraint["function"], constraint["set"], constraint.get("name", "").text()
        rows = self._function(function)
        kind = allowed["type"].text()
        if kind in ("Integer", "ZeroOne"):
            self._add_integer(constraint, rows, binary=kind == "ZeroOne")
            return
        bounds = _bounds(allowed, len(rows))
        if bounds is None:
            names = dict.fromkeys(self.draft.names[part] for row in rows for term in row for part in term[:2] if part)
            reason = "Write it with ZeroOne variables" if kind in _DISCRETE else "Only linear and integer sets are"
            allowed.refuse(f"the set {kind!r} on {listing(names)} is not supported. {reason}", ModelError)
        try:
            for at, (terms, (lower, upper)) in enumerate(zip(rows, bounds, strict=True), start=1):
                if function["type"].text() in ("Variable", "VectorOfVariables"):
                    # On a state or a noise, a parameter's value only holds the place of the one to come.
                    if kind != "Parameter" or terms[0][1] in self.parameters:
                        self.draft.restrict(terms[0][1], lower, upper)
                else:
                    label = f"{name}[{at}]" if name and len(rows) > 1 else name
                    self.draft.row(self._unused(label), self._substituted(terms), lower, upper)
        except ModelError as error:
            constraint.refuse(str(error), ModelError)

    def _add_integer(self, constraint: Entry, rows: list[list[Term]], *, binary: bool) -> None:
        """SDDP.jl marks both sides of a state. The incoming one is whatever the node before made it."""
        if constraint["function"]["type"].text() != "Variable":
            constraint.refuse("only a single variable can be an integer. Set one equal to this function", ModelError)
        variable = rows[0][0][1]
        if variable in self.draft.bounds:
            self.draft.make_integer(variable)
            self.draft.restrict(variable, *((0.0, 1.0) if binary else (-math.inf, math.inf)))

    def add_objective(self, objective: Entry) -> Sense | None:
        sense = objective["sense"].text()
        if sense == "feasibility":
            return None
        if sense not in ("min", "max"):
            objective["sense"].refuse(f"expected 'min', 'max' or 'feasibility', but found {sense!r}")
        rows = self._function(objective["function"])
        if len(rows) != 1:
            objective.refuse(f"there must be one objective, not {len(rows)}", ModelError)
        try:
            self.draft.add_to_objective(self._substituted(rows[0]))
        except ModelError as error:
            objective.refuse(str(error), ModelError)
        return "min" if sense == "min" else "max"

    def _unused(self, name: str) -> str:
        """The format lets constraints share a name, or have none."""
        name = name or f"_row{len(self.draft.rows) + 1}"
        while name in self.draft.rows:
            name += f"#{len(self.draft.rows) + 1}"
        return name

    def _substituted(self, terms: list[Term]) -> list[Term]:
        """A parameter is a number, so its product with a variable is linear."""
        fixed = self.parameters
        return [
            (ONE if a in fixed else a, ONE if b in fixed else b, value * fixed.get(a, 1.0) * fixed.get(b, 1.0))
            for a, b, value in terms
        ]

    def _function(self, function: Entry) -> list[list[Term]]:
        """The terms of each output."""
        kind = function["type"].text()
        if kind == "Variable":
            return [[(ONE, self._variable(function["name"]), 1.0)]]
        if kind == "VectorOfVariables":
            return [[(ONE, self._variable(name), 1.0)] for name in function["variables"].elements()]
        if kind in ("ScalarAffineFunction", "VectorAffineFunction"):
            parts = [("terms", self._linear)]
        elif kind in ("ScalarQuadraticFunction", "VectorQuadraticFunction"):
            parts = [("affine_terms", self._linear), ("quadratic_terms", self._product)]
        else:
            advice = ". Stages must be linear" if "Nonlinear" in kind else f", only {_FUNCTIONS}"
            function.refuse(f"the function type {kind!r} is not supported{advice}", ModelError)
        if kind.startswith("Scalar"):
            terms = [read(term) for key, read in parts for term in function[key].elements()]
            return [[*terms, (ONE, ONE, function["constant"].number())]]
        rows = [[(ONE, ONE, constant.number())] for constant in function["constants"].elements()]
        for key, read in parts:
            for term in function[key].elements():
                output = term["output_index"].number()
                if not (output.is_integer() and 1 <= output <= len(rows)):
                    term["output_index"].refuse(f"expected a whole number from 1 to {len(rows)}, but found {output:g}")
                rows[int(output) - 1].append(read(term["scalar_term"]))
        return rows

    def _linear(self, term: Entry) -> Term:
        return ONE, self._variable(term["variable"]), term["coefficient"].number()

    def _product(self, term: Entry) -> Term:
        first, second = self._variable(term["variable_1"]), self._variable(term["variable_2"])
        # The format means x'Qx / 2 with Q symmetric, and lists each pair once: only a square is halved.
        return first, second, term["coefficient"].number() * (0.5 if first == second else 1.0)

    def _variable(self, name: Entry) -> int:
        if name.text() not in self.variables:
            name.refuse(f"{name.value!r} is not among the variables{suggestion(name.value, self.variables)}")
        return self.variables[name.value]


def _bounds(allowed: Entry, outputs: int) -> list[tuple[float, float]] | None:
    """The interval of each output, or None if the set is not a box."""
    kind = allowed["type"].text()
    if kind in ("EqualTo", "Parameter"):
        bounds = [(allowed["value"].number(),) * 2]
    elif kind in ("LessThan", "GreaterThan", "Interval"):
        lower = -math.inf if kind == "LessThan" else allowed["lower"].number(infinite=True)
        bounds = [(lower, math.inf if kind == "GreaterThan" else allowed["upper"].number(infinite=True))]
    elif kind in _CONES:
        if allowed["dimension"].number() != outputs:
            allowed.refuse(f"the dimension is {allowed['dimension'].value}, but the function has {outputs} outputs")
        bounds = [_CONES[kind]] * outputs
    elif kind == "HyperRectangle":
        least, most = ([end.number(infinite=True) for end in allowed[side].elements()] for side in ("lower", "upper"))
        if len(least) != len(most):
            allowed.refuse(f"there are {len(least)} lower bounds but {len(most)} upper ones")
        bounds = list(zip(least, most, strict=True))
    else:
        return None
    if len(bounds) != outputs:
        allowed.refuse(f"the dimension is {len(bounds)}, but the function has {outputs} outputs")
    return bounds
