from dataclasses import replace

import numpy as np
import pytest

from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.planning.forecasts import with_forecasts
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.policy import Policy
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.process import Lattice, Layer
from cutbank.trainer.processes.specs import ProcessSpec
from tests.models.chains import planner_of
from tests.trainer.processes.histories import at_the_end, rivers

HISTORY = replace(rivers(240), names=("inflow_1", "inflow_2"))  # up to 1969-12
KINDS = ["autoregressive", "lattice", "hmm", "kernel", "independent"]


def fitted(kind, **keys):
    spec = ProcessSpec(
        kind=kind, **{"seasons": "month", "transform": "log", "samples": 4, "nodes": 4, "restarts": 1} | keys
    )
    return load_process(fit_process(HISTORY, spec))


def plan(process, forecasts, **horizon):
    period, _, belief, observation = at_the_end(process, HISTORY, 0)
    planner = planner_of("cascade", HISTORY.names, reservoirs=2, **horizon)
    return planner.plan(process, belief, Situation(period, observation, forecasts=forecasts))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("transform", ["raw", "log"])
def test_a_point_forecast_is_the_mean_of_outcomes_that_keep_a_spread_and_their_sign(kind, transform):
    process = fitted(kind, transform=transform, minimum=0.0)
    plain = plan(process, {}, stages=4).lattice
    lattice = plan(process, {"1970-01": {"inflow_1": {"": 0.5}}, "1970-02": {"inflow_1": {"": 90.0}}}, stages=4).lattice
    assert lattice.means()[:2, 0] == pytest.approx([0.5, 90])
    assert lattice.means()[:, 1] == pytest.approx(plain.means()[:, 1])
    first = np.vstack([noise.values for noise in lattice.layers[0].noises])[:, 0]
    assert 0 <= first.min() < first.max()
    assert (lattice.means()[2, 0] > plain.means()[2, 0] * 1.5) == (kind == "autoregressive")


@pytest.mark.parametrize(("outcomes", "count"), [(3, 2), (40, 51)])
def test_an_ensemble_supplies_its_variables_and_the_others_keep_their_law(outcomes, count):
    rng = np.random.default_rng(0)
    noise = Noise(("a", "b", "c"), rng.random((outcomes, 3)), rng.dirichlet(np.ones(outcomes)))
    lattice = Lattice((Layer("2000-01", 0, (noise,), np.ones((1, 1))),), np.ones(1), np.ones(1), 0, hidden=False)
    given = {"a": {str(n): float(n) for n in range(count)}, "c": {str(n): 2.0 * n for n in range(count)}}
    [found] = with_forecasts(lattice, {"2000-01": given}, ProcessSpec()).layers[0].noises
    assert len(found.values) <= 200
    assert (found.values[:, 2] == 2 * found.values[:, 0]).all()
    assert np.bincount(found.values[:, 0].astype(int), found.probabilities) == pytest.approx(1 / count)
    kept = [found.probabilities[found.values[:, 1] == value].sum() for value in noise.values[:, 1]]
    assert kept == pytest.approx(noise.probabilities)


@pytest.mark.parametrize("kind", ["autoregressive", "lattice", "hmm"])
@pytest.mark.parametrize("horizon", [{"stages": 6}, {"end": "1970-05"}, {"periodic": True, "discount": 0.9}])
def test_stages_beyond_a_forecast_keep_their_addresses(kind, horizon):
    process, forecasts = fitted(kind), {"1970-02": {"inflow_2": {"low": 1.0, "high": 40.0}}}
    plans = [plan(process, each, **horizon) for each in ({}, forecasts)]
    old, new = (Policy(each.problem).outline.nodes for each in plans)
    kept = [new[level[0]] in old.values() for level in plans[1].nodes[:5]]
    assert kept == [False, False, True, True, True]


def test_dated_stages_lead_into_the_same_cycle():
    process = fitted("autoregressive")
    plain, dated = (plan(process, {}, periodic=True, discount=0.9, **keys) for keys in ({}, {"stages": 3}))
    assert [level[0] for level in dated.nodes[:4]] == [
        f"{when}_regime0" for when in ("1969-12", "1970-01", "1970-02", "cycle2")
    ]
    assert Policy(plain.problem).outline.functions.keys() <= Policy(dated.problem).outline.functions.keys()
    assert dated.unrolled(30).means() == pytest.approx(plain.unrolled(30).means())
