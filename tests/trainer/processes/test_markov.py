import numpy as np
import pytest

import cutbank
from cutbank.errors import InputError
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from tests.trainer.processes.histories import at_the_end, memory_of, periodic_series

SHAPE = 8 * np.sin(np.arange(24) * np.pi / 12)


def fitted(history, **keys):
    return load_process(fit_process(history, ProcessSpec(kind="lattice", **keys)))


def prices(shifted=0):
    """Two years of 24 prices a day around 40, the last `shifted` days around 200."""
    rng, level = np.random.default_rng(1), np.zeros(730)
    for day in range(1, 730):
        level[day] = 0.6 * level[day - 1] + rng.normal(0, 5)
    values = 40 + level[:, None] + SHAPE + rng.normal(0, 2, (730, 24))
    values[730 - shifted :] *= 5
    return History(tuple(f"price_{hour:02}" for hour in range(24)), "day", "2020-01-01", values)


def test_the_chain_has_the_historys_spread_memory_and_dependence():
    history = periodic_series([[0.7]] * 12, 1200, width=3)
    process = fitted(history, seasons="month")
    drawn = process.draw(*at_the_end(process, history, 120), 200, np.random.default_rng(0)).values
    (lag, totals), (real_lag, real_totals) = memory_of(drawn), memory_of(history.values[None])
    assert lag == pytest.approx(real_lag, abs=0.04)
    assert totals == pytest.approx(real_totals, rel=0.15)
    own, real = (each.reshape(-1, 12, 3) for each in (drawn[:, 12:], history.values))
    own, real = (np.cov((years - years.mean(axis=0)).reshape(-1, 3).T) for years in (own, real))
    assert own == pytest.approx(real, rel=0.05)


@pytest.mark.parametrize("fitted_until", ["2021-10-01", "2021-12-30"])
def test_a_level_that_has_moved_is_followed_with_or_without_a_refit(fitted_until):
    history = prices(shifted=20)
    process = fitted(history.until(fitted_until))
    ahead = process.mean_forecast(*at_the_end(process, history, 14))
    assert ahead.mean(axis=1) == pytest.approx(200, rel=0.15)
    assert np.corrcoef(ahead[-1], SHAPE)[0, 1] > 0.95
    earlier = process.mean_forecast(*at_the_end(process, history.until("2021-11-01"), 14))
    assert earlier[-1].mean() == pytest.approx(40, rel=0.15)


def test_a_river_returns_to_its_mean():
    history = prices(shifted=20)
    process = fitted(history.until("2021-10-01"), follow_level=False)
    assert process.mean_forecast(*at_the_end(process, history, 14))[-1].mean() == pytest.approx(40, rel=0.05)


def test_a_steady_level_keeps_its_nodes_and_one_spike_does_not_move_them():
    history = prices()
    process = fitted(history.until("2021-06-30"), nodes=8)
    history.values[-1] *= 10
    one, other = (process.lattice(*at_the_end(process, each, 1)) for each in (history.until("2021-09-01"), history))
    assert [noise.values.tolist() for noise in one.layers[0].noises] == [
        each.values.tolist() for each in other.layers[0].noises
    ]
    assert other.belief.argmax() == 7


def test_constant_and_missing_values_and_few_distinct_ones_are_fitted():
    values = np.column_stack([np.random.default_rng(0).integers(0, 3, 200), np.zeros(200)])
    values[::17, 0] = np.nan
    history = History(("sun", "night"), "day", "2020-01-01", values)
    process = fitted(history)
    drawn = process.draw(*at_the_end(process, history, 30), 100, np.random.default_rng(0)).values
    assert len(process.nodes) == 3
    assert drawn.mean(axis=(0, 1)) == pytest.approx(np.nanmean(values, axis=0), abs=0.06)
    assert drawn.min() == 0


def test_a_lattice_of_the_users_paths_recovers_their_chain_and_plans_like_it():
    rng, levels, chain = np.random.default_rng(0), np.array([10.0, 30.0]), np.array([[0.9, 0.1], [0.3, 0.7]])
    regimes = [np.zeros(4000, dtype=int)]
    for _ in range(2):
        regimes.append((rng.random(4000) < chain[regimes[-1], 1]).astype(int))
    paths = levels[np.column_stack(regimes)] + rng.normal(0, 0.5, (4000, 3)) * [0, 1, 1]
    lattice = cutbank.fit_lattice(paths, ["price"], nodes=2)
    assert [each.ravel().round().tolist() for each in lattice.values] == [[10], [10, 30], [10, 30]]
    assert lattice.transitions(1) == pytest.approx(chain, abs=0.04)
    assert [lattice.nearest(2, {"price": price}) for price in (-5, 19, 21, 99)] == [0, 0, 1, 1]

    def sell(stage, _t, _node):
        held = stage.state("held")
        stage.constraint(held.outgoing <= held.incoming)
        stage.objective(stage.noise("price") * (held.incoming - held.outgoing))

    graph = {"first": lattice.first, "transitions": lattice.transitions, "noise": lattice.noise}
    problem = cutbank.markov_graph(sell, lattice.stages, initial_state={"held": 1}, sense="max", **graph)
    assert cutbank.solve_extensive(problem).value == pytest.approx(0.1 * 30 + 0.9 * 12, rel=0.02)


def test_bad_paths_are_named():
    with pytest.raises(InputError, match=r"shape \(paths, stages, 2\)"):
        cutbank.fit_lattice(np.ones((5, 3)), ["a", "b"])
    with pytest.raises(InputError, match="'a' is nan in stage 1 of path 0"):
        cutbank.fit_lattice([[1, np.nan]], ["a"])
