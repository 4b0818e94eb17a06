"""True `slopes` and `bound` promises for a case, where they are easy to see."""

from collections import Counter

from tests.stress.cases import stage_of
from tests.stress.program import INF


def true_slopes(case):
    """A step in an incoming state costs no more than putting each row right with its own unlimited control."""
    slopes = {}
    for period, observation in _situations(case):
        for name in period.incoming:
            least, greatest = slopes.get(name, (0, 0))
            down, up = (_step_price(period, observation, f"{name}.in", step) for step in (-1, 1))
            slopes[name] = min(least, -down), max(greatest, up)
    return {name: pair for name, pair in slopes.items() if pair[1] - pair[0] < INF}


def true_bound(case):
    """No stage costs less than its terms do, each at its best bound. None if that is no number."""
    least = 0.0
    for period, observation in _situations(case):
        ranges = period.bounds | {None: (1, 1)}
        terms = [(term.factor(observation), ranges.get(term.variable, (-INF, INF))) for term in period.cost]
        least = min(least, sum(min(price * end for end in ends) for price, ends in terms if price))
    discount = max(sum(case.successors[node].values()) for node in case.periods)
    periods = discount / (1 - discount) if case.cyclic else max(map(stage_of, case.periods))
    return least * periods if least > -INF else None


def _situations(case):
    extra = [seen for spec in case.measures.values() for seen in spec.get("extra_outcomes", ())]
    for node, period in case.periods.items():
        for observation in [*(seen for _, seen in case.outcomes[node]), *extra]:
            yield period, observation


def _step_price(period, observation, variable, step):
    def coefficient(terms, name):
        return sum(term.factor(observation) for term in terms if term.variable == name)

    uses = Counter(term.variable for row, _ in period.rows for term in row)
    own = [name for name, ends in period.bounds.items() if ends[1] == INF and uses[name] == 1]
    price = step * coefficient(period.cost, variable)
    for row, sense in period.rows:
        shift = step * coefficient(row, variable)
        if shift < 0 or (shift > 0 and sense == "=="):
            remedies = [name for name in own if name not in period.states and coefficient(row, name) * shift < 0]
            prices = [coefficient(period.cost, name) * -shift / coefficient(row, name) for name in remedies]
            price += min(prices, default=INF)
    return price
