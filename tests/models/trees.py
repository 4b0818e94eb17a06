"""The portfolio and wind problems as one LP over the whole tree, written from their papers' equations."""

from itertools import permutations

import numpy as np
from ortools.math_opt.python import mathopt


def corners(nominal, radius):
    """The vertices of a total-variation ball: for each ranking, move weight from the last regimes to the first."""
    found = set()
    for first, *others in permutations(range(len(nominal))):
        weights, left = np.array(nominal, dtype=float), radius
        for other in reversed(others):
            moved = min(left, weights[other])
            weights[other] -= moved
            weights[first] += moved
            left -= moved
        found.add(tuple(weights.tolist()))
    return sorted(found)


def worst_mean(lp, values, nominal, radius):
    """A variable held below every mean of `values` in the ball."""
    worst = lp.add_variable()
    for weights in corners(nominal, radius):
        lp.add_linear_constraint(worst <= sum(weight * value for weight, value in zip(weights, values, strict=True)))
    return worst


def maximum(lp, value):
    lp.maximize(value)
    result = mathopt.solve(lp, mathopt.SolverType.GLOP)
    assert result.termination.reason == mathopt.TerminationReason.OPTIMAL
    return result.objective_value()


def portfolio_gain(returns, transition, row, cash, holdings, *, stages, cost, loss_limit, tail, radius):
    """Silva et al.'s equations 52 to 57, in wealth. `returns` is (regimes, outcomes, assets)."""
    lp = mathopt.Model()

    def final_wealth(left, row, cash, holdings):
        wealth = cash + sum(holdings)
        if not left:
            return wealth
        buy, sell, after = ([lp.add_variable(lb=0) for _ in holdings] for _ in range(3))
        kept = lp.add_variable(lb=0)
        lp.add_linear_constraint(kept + (1 + cost) * sum(buy) - (1 - cost) * sum(sell) == cash)
        for new, bought, sold, old in zip(after, buy, sell, holdings, strict=True):
            lp.add_linear_constraint(new - bought + sold == old)
        threshold, values, excesses = lp.add_variable(), [], []
        for regime, outcomes in enumerate(returns.tolist()):
            value = excess = 0
            for outcome in outcomes:
                grown = [(1 + rate) * held for rate, held in zip(outcome, after, strict=True)]
                beyond = lp.add_variable(lb=0)
                lp.add_linear_constraint(beyond >= wealth - kept - sum(grown) - threshold)
                excess += beyond / len(outcomes)
                value += final_wealth(left - 1, transition[regime], kept, grown) / len(outcomes)
            values.append(value)
            excesses.append(-excess)
        lp.add_linear_constraint(threshold - worst_mean(lp, excesses, row, radius) / tail <= loss_limit * wealth)
        return worst_mean(lp, values, row, radius)

    return maximum(lp, final_wealth(stages, row, cash, holdings)) - cash - sum(holdings)


def wind_profit(lattice, today, yesterday, committed, level, *, most, store, radius=0.0):
    """Park et al.'s commitment problem with one store. A day is 24 prices, then 24 winds."""
    lp = mathopt.Model()

    def profit(depth, row, day, earlier, committed, level):
        total = 0
        for hour in range(24):
            direct, charge, discharge, short, dumped = (lp.add_variable(lb=0) for _ in range(5))
            after = lp.add_variable(lb=0, ub=store["capacity"])
            lp.add_linear_constraint(direct + charge + dumped == max(day[24 + hour], 0))
            lp.add_linear_constraint(direct + discharge + short == committed[hour])
            change = store["charge_efficiency"] * charge - discharge / store["discharge_efficiency"]
            lp.add_linear_constraint(after == (1 - store["leakage"]) * level + change)
            total, level = total - 2 * max(earlier[hour], 0) * short, after
        if depth == len(lattice.layers):
            return total
        commit = [lp.add_variable(lb=0, ub=most) for _ in range(24)]
        values = []
        for regime, noise in enumerate(lattice.layers[depth].noises):
            onward = lattice.layers[depth + 1].transition[regime] if depth + 1 < len(lattice.layers) else None
            outcomes = zip(noise.probabilities.tolist(), noise.values.tolist(), strict=True)
            values.append(sum(p * profit(depth + 1, onward, new, day, commit, level) for p, new in outcomes))
        sold = sum(price * amount for price, amount in zip(day[:24], commit, strict=True))
        return total + sold + worst_mean(lp, values, row, radius)

    return maximum(lp, profit(0, lattice.today, today, yesterday, committed, level))
