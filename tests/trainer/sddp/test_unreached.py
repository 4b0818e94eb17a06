"""A node that only edges of probability zero lead to may be unbounded, and the model still has its optimum."""

import numpy as np
import pytest

import cutbank
from tests.trainer.test_policy import ListJournal, assert_closed_on, train


def shop(seed, leak, broken, **options):
    """The regime "odd" is entered with the chance `leak`. If `broken`, one of its stages sells without limit."""
    random = np.random.default_rng(seed)
    stages = int(random.integers(2, 5))
    prices, bad = random.uniform(1, 4, (stages, 3)), int(random.integers(1, stages))
    regimes = ["low", "high", "odd"]

    def build(stage, t, regime):
        stock = stage.state("stock", upper=[8, np.inf][seed % 2])
        buy, short = stage.control("buy", upper=4), stage.control("short")
        stage.constraint(stock.outgoing == stock.incoming + buy + short - stage.noise("demand"))
        gift = stage.control("gift", upper=np.inf if broken and (t, regime) == (bad, "odd") else 1)
        stage.objective(prices[t, regimes.index(regime)] * buy + 9 * short - gift)

    rows = [[0.6, 0.4 - leak, leak], [0.3, 0.7, 0.0], [0.2, 0.2, 0.6]]
    return cutbank.markov_graph(
        build,
        stages,
        first=dict(zip(regimes, [0.5, 0.5, 0.0], strict=True)),
        transitions={name: dict(zip(regimes, row, strict=True)) for name, row in zip(regimes, rows, strict=True)},
        noise=lambda t, regime: {"demand": [1.0, 3.0 + t]},
        initial_state={"stock": 1},
        **options,
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_that_of_the_model_without_the_fault(seed):
    options = [{}, {"risk": "cvar(tail=0.4, weight=0.5)"}, {"discount": 0.9}][seed % 3]
    optimum = cutbank.solve_extensive(shop(seed, 0.0, broken=False, **options)).value
    for bounds, certificate in (("both", "proven"), ("sampled", "statistical")):
        assert_closed_on(train(shop(seed, 0.0, broken=True, **options), bounds=bounds)[1], optimum, certificate)


@pytest.mark.parametrize("seed", range(4))
def test_a_cycle_asks_for_the_node_to_be_left_out_and_is_not_called_unbounded(seed):
    with pytest.raises(cutbank.ModelError, match=r"Leave out the edges to node './odd'") as caught:
        train(shop(seed, 0.0, broken=True, cyclic=True, discount=0.7))
    assert not isinstance(caught.value, cutbank.UnboundedError)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way_in", [{"leak": 1e-6}, {"leak": 0.0, "regime_risk": "total_variation(radius=0.1)"}])
def test_it_is_refused_if_the_node_can_have_any_weight(seed, way_in):
    with pytest.raises(cutbank.UnboundedError, match="gift"):
        train(shop(seed, broken=True, **way_in))


def fork(chance, fee, broken=True):
    """Nodes "a", "b" and "c" list the same children, and each goes to its own. Only "c" leads to the unbounded one."""

    def build(stage, node):
        stock, buy = stage.state("stock", upper=8), stage.control("buy")
        stage.constraint(stock.outgoing == stock.incoming + buy - 2)
        gift = stage.control("gift", upper=np.inf if broken and node == "C" else 0)
        price = {"start": 3.0, "a": 2.0, "b": 2.2, "c": 2.1, "B": 1.5}.get(node, 1.0)
        stage.objective(price * buy - gift + (fee if node == "B" else 0.0))

    edges = {"start": {"a": 1 - chance, "c": 0.0, "b": chance}, "A": {}, "B": {}, "C": {}}
    edges |= {node: {child: float(child == node.upper()) for child in "ACB"} for node in "abc"}
    return cutbank.policy_graph(build, edges, first={"start": 1.0}, initial_state={"stock": 0})


@pytest.mark.parametrize("fee", [100.0, -100.0])
@pytest.mark.parametrize("cuts", ["single", "multi"])
@pytest.mark.parametrize(("bounds", "certificate"), [("both", "proven"), ("sampled", "statistical")])
def test_what_is_learned_where_no_path_leads_holds_once_one_does(fee, cuts, bounds, certificate):
    journal, settings = ListJournal(), cutbank.Settings(bounds=bounds, cuts=cuts, gap=1e-7, threads=1, iterations=50)
    for chance in (0.0, 0.5):
        result = cutbank.Policy(fork(chance, fee), settings, journal).train()
        assert_closed_on(result, cutbank.solve_extensive(fork(chance, fee, broken=False)).value, certificate)
