"""Dated stages that lead into a cycle, which is found again from any date."""

import numpy as np
import pytest

import cutbank
from cutbank.trainer.calendar import period_range
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.sddp.graph import Graph
from tests.models.chains import chain, plan_of, planner_of
from tests.models.networks import network


def weekly(kind):
    periods = period_range("2012-01-02", "2019-12-23", "week")
    flows = 30 + 20 * np.sin(np.arange(len(periods)) / 8.3) + np.random.default_rng(0).gamma(2, 3, len(periods))
    history = History.from_rows(periods, ["river"], flows[:, None], "week")
    spec = ProcessSpec(kind=kind, seasons="week", samples=3, nodes=2, order=2, follow_level=False, restarts=1)
    return load_process(fit_process(history, spec)), history


def cycle_of(plan):
    return {address for address, each in Graph(plan.problem).costs_to_go.items() if each.cyclic}


@pytest.mark.parametrize("kind", ["autoregressive", "lattice", "hmm", "kernel", "independent"])
def test_the_cycle_is_the_same_before_in_and_after_a_year_of_53_weeks(tmp_path, kind):
    (process, history), keys = weekly(kind), {"stages": 4, "periodic": True, "discount": 0.9}
    load = "period,town\n2019,100\n2020,110\n2021,120\n2022,130"
    planner = network(tmp_path, frequency="week", keys=keys, nodes="node,demand\ntown,load", load=load)
    belief, periods = process.belief_at(history, history.last), ("2019-12-23", "2020-06-01", "2020-11-30", "2021-01-04")
    plans = [planner.plan(process, belief, Situation(period, {"river": 30.0})) for period in periods]
    first, *others = map(cycle_of, plans)
    assert len(first) >= 52 and all(each == first for each in others)
    seasons = [layer.season for layer in plans[2].lattice.layers]
    assert seasons[:7] == [49, 50, 51, 51, 0, 1, 2]
    assert [layer.season for layer in plans[1].lattice.layers] == [(23 + at) % 52 for at in range(56)]


def test_dated_stages_that_are_like_the_cycles_need_no_cuts_of_their_own():
    process = chain(("inflow_1",), np.arange(24.0).reshape(12, 1, 2, 1))
    keys = {"reservoirs": 1, "periodic": True, "discount": 0.6}
    alone, dated = (
        plan_of(planner_of("cascade", ["inflow_1"], **keys, **more), process, {"inflow_1": 9.0}, period="2020-05")
        for more in ({}, {"stages": 9})
    )
    assert len(Graph(dated.problem).costs_to_go) == 12 and len(dated.nodes) == 9 + 12
    one, other = (cutbank.train(plan.problem, gap=1e-7)[1] for plan in (alone, dated))
    assert one.lower_bound == pytest.approx(other.upper_bound, rel=1e-6)


def test_a_known_column_leaves_the_cycle_alone_until_the_year_ends(tmp_path):
    keys = {"stages": 2, "periodic": True, "discount": 0.5}
    planner, process = (
        network(tmp_path, keys=keys, known=("load",), nodes="node,demand\ntown,load"),
        chain(("river",), [[[5.0]]]),
    )

    def cycle(latest, last_year):
        usual = {"usual": {0: {"load": latest}}, "last_year": {0: {"load": last_year}}}
        return cycle_of(
            planner.plan(process, np.ones(1), Situation("2020-03", {"river": 5.0, "load": latest}, **usual))
        )

    assert cycle(100.0, 90.0) == cycle(120.0, 90.0) != cycle(120.0, 120.0)
