"""Random stages. The noise `a` is a quantity from 0 to 4, and `b` a factor from -1 to 2."""

from dataclasses import dataclass

from tests.stress.cases import Period, Term
from tests.stress.program import INF


@dataclass
class Style:
    """What a case's stages have. `hard` removes recourse, and `daring` lets a cost fall without limit."""

    whole: bool
    loose: bool = False
    hard: bool = False
    daring: bool = False
    random_matrix: bool = False

    def number(self, rng, least, most):
        return rng.randint(least, most) if self.whole else round(rng.uniform(least, most), 2)


def draw_period(rng, style, incoming, states):
    """A balance for each state and a demand, each with priced ways to meet it, and controls that join them."""
    period = Period(states=list(states))

    def number(least, most):
        return style.number(rng, least, most)

    def factor(chance):
        return "b" if style.random_matrix and rng.random() < chance else None

    def recourse(name, sign, least, most):
        if style.hard and rng.random() < 0.3:
            return []
        period.bounds[name] = (0, number(1, 4) if style.hard and rng.random() < 0.6 else INF)
        period.cost.append(Term(number(least, most), name))
        return [Term(sign, name)]

    controls = ["u", "v"][: rng.randint(1, 2)]
    for name in controls:
        period.bounds[name] = (0, number(1, 5))
        period.cost.append(Term(number(-4, 6), name, "b" if rng.random() < 0.3 else None))
    for name in states:
        most = number(2, 8)
        choices = (
            [(0, INF), (-INF, INF), (-INF, most), (0, most)] if style.loose else [(0, most), (0, most), (-2, most)]
        )
        if style.hard and rng.random() < 0.4:
            level = number(0, 2)
            choices = [(level, level), (level, most), (level, INF)]
        lower, upper = period.bounds[name] = rng.choice(choices)
        price = number(-2, 2)
        if style.daring or price * (lower if price > 0 else upper) > -INF:
            period.cost.append(Term(price, name))
        row = [Term(-1, name), Term(rng.choice([-1, 1]), None, "a"), Term(number(-1, 1))]
        row += [Term(rng.choice([1, 1, 0.5]), f"{name}.in", factor(0.4))] * (name in incoming)
        # Only an earlier state feeds a later one, so that no state can grow geometrically round a cycle.
        row += [Term(number(-1, 1), f"{other}.in") for other in incoming if other < name and rng.random() < 0.4]
        row += [Term(number(-2, 2), control, factor(0.3)) for control in controls if rng.random() < 0.6]
        row += recourse(f"add_{name}", 1, 1, 9) + recourse(f"drop_{name}", -1, 0, 3)
        period.rows.append((row, "=="))
    if not states or rng.random() < 0.8:
        row = [Term(-1, None, "a"), *(Term(number(0, 2), control) for control in controls)]
        row += [Term(number(-1, 2), f"{name}.in", factor(0.3)) for name in incoming if rng.random() < 0.7]
        period.rows.append((row + recourse("short", 1, 3, 12), ">="))
    if style.daring:
        period.cost += [Term(number(-3, 3), f"{name}.in", factor(0.5)) for name in incoming if rng.random() < 0.5]
    period.cost += [Term(number(-5, 9))] * (rng.random() < 0.2)
    return _tidied(period)


def without_constants(period):
    """The stage as a cone: no constant term, and no bound but zero."""
    bounds = {name: (0 if lower > -INF else -INF, INF) for name, (lower, _) in period.bounds.items()}
    rows = [([term for term in row if term.variable], sense) for row, sense in period.rows]
    cost = [Term(abs(term.coefficient), term.variable) if term.variable in ("u", "v") else term for term in period.cost]
    return _tidied(Period(bounds, period.states, rows, [term for term in cost if term.variable]))


def add_limit(rng, style, period):
    """A stake that pays now, and is held back only by the risk of its loss."""
    period.bounds["stake"] = (0, 20)
    period.cost.append(Term(-style.number(rng, 1, 3), "stake"))
    loss = [Term(rng.choice([-1, 1]), "stake", rng.choice("ab")), Term(style.number(rng, 0, 2), "stake")]
    loss += [Term(style.number(rng, -1, 1), name, "b") for name in period.states if rng.random() < 0.6]
    loss += [Term(-style.number(rng, 0, 6)), Term(rng.choice([0, 0, 1]), None, "b")]
    period.limit = [term for term in loss if term.coefficient], rng.choice([0.1, 0.25, 0.5, 0.75, 1])


def draw_store(rng, style, capacity):
    """A store with whole quantities, which is a flow in a network."""
    bounds = {"x": (rng.randint(0, 2) * style.hard, capacity), "buy": (0, rng.randint(1, 4)), "sell": (0, 1)}
    cost = [Term(style.number(rng, 1, 5), "buy", rng.choice([None, "b"])), Term(-style.number(rng, 0, 6), "sell")]
    cost += [Term(style.number(rng, 0, 2), "x")]
    row = [
        Term(-1, "x"),
        Term(1, "x.in"),
        Term(-1, None, "a"),
        Term(rng.randint(0, 2)),
        Term(1, "buy"),
        Term(-1, "sell"),
    ]
    for name, sign, least, most in (("short", 1, 5, 15), ("spill", -1, 0, 2)):
        if not style.hard or rng.random() < 0.3:
            bounds[name] = (0, INF)
            cost.append(Term(style.number(rng, least, most), name))
            row.append(Term(sign, name))
    return _tidied(Period(bounds, ["x"], [(row, "==")], cost))


def _tidied(period):
    rows = [([term for term in row if term.coefficient], sense) for row, sense in period.rows]
    period.rows = [(row, sense) for row, sense in rows if any(term.variable for term in row)]
    period.cost = [term for term in period.cost if term.coefficient]
    return period
