import numpy as np
import pandas as pd
import pytest

import cutbank
from tests.cases.known import CASES, HIDDEN, optimum


def trained(file, gap=1e-6, **options):
    return cutbank.train(cutbank.read_stochoptformat(CASES / file, **options), gap=gap, iterations=2000)[0]


@pytest.fixture(scope="module")
def storage():
    return trained("storage-max-discounted.sof.json")


@pytest.fixture(scope="module")
def inventory():
    return trained("inventory.sof.json", 1e-3, hidden=HIDDEN)


@pytest.fixture(scope="module")
def reservoir():
    def build(stage, t):
        level, hydro, thermal = stage.state("level", upper=10), stage.control("hydro"), stage.control("thermal")
        stage.constraint(level.outgoing + hydro <= level.incoming + stage.noise("inflow"), "water")
        stage.constraint(hydro + thermal == 10, "demand")
        stage.objective([2, 6][t] * thermal)

    problem = cutbank.linear_graph(build, 2, discount=0.5, initial_state={"level": 3}, noise={"inflow": [0, 2]})
    return cutbank.train(problem, gap=1e-8, iterations=100)[0]


def test_a_given_path_gives_the_decisions_and_prices_worked_out_on_paper(reservoir):
    run = cutbank.simulate(reservoir, [[{"inflow": 1}, {"inflow": 0.5}]])
    assert run.incoming["level"].tolist() == pytest.approx([3, 4])
    assert run.states["level"].tolist() == pytest.approx([4, 0])
    assert run.controls.to_dict("list") == {"hydro": pytest.approx([0, 4.5]), "thermal": pytest.approx([10, 5.5])}
    assert run.duals.to_dict("list") == {"water": pytest.approx([-3, -6]), "demand": pytest.approx([2, 6])}
    assert run.marginal_values["level"].tolist() == pytest.approx([-3, -6])
    assert run.steps["future"].tolist() == pytest.approx([0.5 * 6 * 5, 0])
    assert run.totals.tolist() == pytest.approx([20 + 0.5 * 33])


def test_paths_in_a_frame_keep_their_labels_and_lengths(reservoir):
    frame = pd.DataFrame({"path": [1983, 1983, 1953], "inflow": [1, 0.5, 0]})
    run = cutbank.simulate(reservoir, frame, initial_state={"level": 0})
    assert run.steps.index.tolist() == [(1983, 0), (1983, 1), (1953, 0)]
    assert run.totals.to_dict() == pytest.approx({1983: 20 + 0.5 * 6 * 8.5, 1953: 20})


def test_the_mean_over_every_path_is_the_optimum(storage):
    nodes = storage.problem.nodes

    def paths(successors):
        if not successors:
            yield 1.0, []
        for name, edge in successors.items():
            noise = nodes[name].noise
            for chance, values in zip(noise.probabilities, noise.values, strict=True):
                for rest_chance, rest in paths(nodes[name].successors):
                    step = (name, dict(zip(noise.names, values, strict=True)))
                    yield edge / sum(successors.values()) * chance * rest_chance, [step, *rest]

    chances, given = zip(*paths(storage.problem.first), strict=True)
    exact = optimum("storage-max-discounted.sof.json")
    assert cutbank.simulate(storage, given).totals @ np.array(chances) == pytest.approx(exact, rel=1e-5)
    drawn = cutbank.simulate(storage, 4000).totals
    assert abs(drawn.mean() - exact) < 4 * drawn.sem()


def test_paths_depend_on_the_seed_alone(storage):
    run = cutbank.simulate(storage, 30, seed=4)
    other = cutbank.simulate(trained("storage-max-discounted.sof.json", risk="worst_case"), 50, seed=4)
    pd.testing.assert_frame_equal(run.noise, other.noise.loc[:29])
    assert not run.noise.equals(cutbank.simulate(storage, 30, seed=5).noise)
    again = cutbank.simulate(storage, run.noise.join(run.steps["node"]))
    assert again.totals.tolist() == pytest.approx(run.totals.tolist())


def test_beliefs_follow_bayes_rule(inventory, caplog):
    run = cutbank.simulate(inventory, [[step for demand in (1, 1, 2, 1.5) for step in ({}, {"demand": demand})]])
    assert run.beliefs["sellA"].dropna().tolist() == pytest.approx([0.8, 16 / 17, 0.8, 0.8])
    assert run.beliefs["orderA"].dropna().tolist() == pytest.approx([0.5, 0.8, 16 / 17, 0.8])
    assert "learns nothing" in caplog.text


def test_a_hidden_cyclic_policy_costs_its_bound_and_cannot_see_the_true_node(inventory):
    run = cutbank.simulate(inventory, 400, depth=160)
    assert run.steps["discount"].loc[0].tolist() == pytest.approx(0.9 ** (np.arange(160) // 2))
    assert abs(run.totals.mean() - optimum("inventory.sof.json", hidden=HIDDEN)) < 4 * run.totals.sem()
    assert set(run.steps["node"].xs(0, level="step")) == {"orderA", "orderB"}
    assert np.ptp(run.states["stock"].xs(0, level="step")) < 1e-9
    with pytest.raises(cutbank.InputError, match="depth"):
        cutbank.simulate(inventory)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paths": 0}, "at least 1"),
        ({"paths": [{"inflow": 1}]}, "list of paths"),
        ({"paths": [[1.0]]}, "dict of numbers"),
        ({"paths": [[{"inflow": 1}, {"inflows": 1}]]}, "path 0, step 1: .* 'inflow'. Did you mean 'inflows'"),
        ({"paths": [[{"inflow": 1}] * 3]}, "step 2: the graph has already ended"),
        ({"paths": [[("1", {"inflow": 1})]]}, "cannot come next"),
        ({"initial_state": {"levl": 1}}, "Did you mean 'level'"),
    ],
)
def test_mistakes_are_named(reservoir, arguments, message):
    with pytest.raises(cutbank.InputError, match=message):
        cutbank.simulate(reservoir, **arguments)


def test_a_branching_path_must_name_its_nodes(storage):
    with pytest.raises(cutbank.InputError, match="say which node it is, of 't0r0', 't0r1'"):
        cutbank.simulate(storage, [[{}]])
