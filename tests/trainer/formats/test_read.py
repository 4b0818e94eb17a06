import gzip
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutbank import InputError, read_stochoptformat
from cutbank.trainer.formats import document, read, subproblem
from tests.cases.known import CASES

TEXT = (CASES / "inventory.sof.json").read_text()
SELL = "subproblems/sell/subproblem"
BUY = {"type": "Variable", "name": "buy"}


def edited(changes):
    """The inventory with each path set. A last key of + appends, and ... deletes."""
    content = json.loads(TEXT)
    for path, value in changes.items():
        *parents, last = [int(key) if key.isdigit() else key for key in path.split("/")]
        target = content
        for key in parents:
            target = target[key]
        if last == "+":
            target.extend(value)
        elif value is ...:
            del target[last]
        else:
            target[last] = value
    return json.dumps(content).encode()


def added(*pairs):
    return {f"{SELL}/constraints/+": [{"name": "new", "function": f, "set": allowed} for f, allowed in pairs]}


def product(first, second):
    terms = [{"variable_1": first, "variable_2": second, "coefficient": 3}]
    return {"type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": terms, "constant": 0}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("sof") / "problem.json"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else edited(content))
        return read_stochoptformat(path)

    return load


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_is_read_plain_or_packed(load, encoding, pack):
    problem = load(pack(TEXT.replace("buy", 'köp[[{\\"').replace("\n", "\r\n").encode(encoding)))
    assert problem.nodes["sellA"].stage.columns == ("stock", 'köp[[{"')
    assert problem.nodes["sellB"].noise.probabilities.tolist() == [0.2, 0.8]


def test_equal_subproblems_are_one_object(load):
    nodes = load({"subproblems/twin": json.loads(TEXT)["subproblems"]["sell"], "nodes/sellB/subproblem": "twin"}).nodes
    assert nodes["sellA"].stage is nodes["sellB"].stage


def test_vector_functions_become_rows_and_bounds(load):
    term = {"variable": "buy", "coefficient": 2}
    affine = {
        "type": "VectorAffineFunction",
        "terms": [{"output_index": 2, "scalar_term": term}] * 2,
        "constants": [0, 1],
    }
    quadratic = {
        "type": "VectorQuadraticFunction",
        "affine_terms": [{"output_index": 1, "scalar_term": term}],
        "quadratic_terms": [{"output_index": 1, "scalar_term": product("stock", "demand")["quadratic_terms"][0]}],
        "constants": [-5],
    }
    both = {"type": "VectorOfVariables", "variables": ["stock", "buy"]}
    changes = added(
        (affine, {"type": "Nonnegatives", "dimension": 2}),
        (quadratic, {"type": "Nonpositives", "dimension": 1}),
        (quadratic, {"type": "Zeros", "dimension": 1}),
        (both, {"type": "HyperRectangle", "lower": [-1, 1], "upper": [8, 1e30]}),
        (both, {"type": "Reals", "dimension": 2}),
    )
    stage = load(changes).nodes["sellA"].stage
    assert stage.rows[1:] == ("new[1]", "new[2]", "new", "new#5")
    assert stage.coefficients(np.array([2.0])).toarray()[1:-1, :2].tolist() == [[0, 0], [0, 4], [6, 2], [6, 2]]
    assert stage.row_lower[1:].tolist() == [0, -1, -math.inf, 5]
    assert stage.row_upper[1:].tolist() == [math.inf, math.inf, 5, 5]
    assert (stage.column_lower.tolist(), stage.column_upper.tolist()) == ([0, 1], [8, math.inf])


def test_bounds_on_incoming_and_random_variables_are_kept_as_rows(load):
    changes = added(
        ({"type": "Variable", "name": "stock_in"}, {"type": "LessThan", "upper": 4}),
        ({"type": "Variable", "name": "demand"}, {"type": "GreaterThan", "lower": 0.5}),
    )
    stage = load(changes).nodes["sellA"].stage
    assert stage.coefficients(np.array([2.0])).toarray()[1:3].tolist() == [[0, 0, 1, 0], [0, 0, 0, 2]]
    assert (stage.row_upper[1], stage.row_lower[2]) == (4, 0.5)


def test_a_parameter_is_a_number_unless_it_is_random(load):
    changes = added(
        (product("rate", "buy"), {"type": "LessThan", "upper": 70}),
        ({"type": "Variable", "name": "rate"}, {"type": "Parameter", "value": 2}),
        ({"type": "Variable", "name": "demand"}, {"type": "Parameter", "value": 0}),
    )
    stage = load({**changes, f"{SELL}/variables/+": [{"name": "rate"}]}).nodes["sellA"].stage
    assert (stage.rows[1:], stage.noise) == (("new",), ("demand",))
    assert stage.coefficients(np.array([2.0])).toarray()[1].tolist() == [0, 6, 0, 0, 0]


def test_a_feasibility_objective_takes_the_sense_of_the_others(load):
    maximum = {"sense": "max", "function": BUY}
    problem = load({f"{SELL}/objective": maximum, "subproblems/order/subproblem/objective": {"sense": "feasibility"}})
    assert problem.sense == "max"
    assert not problem.nodes["orderA"].stage.coefficients(np.zeros(0)).toarray()[-1].any()


def test_probabilities_rounded_to_six_decimals_are_normalised(load):
    thirds = [{"probability": 0.333333, "support": {"demand": 1}}] * 3
    assert load({"nodes/sellA/realizations": thirds}).nodes["sellA"].noise.probabilities.sum() == pytest.approx(
        1, 1e-15
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"[1]", "not a StochOptFormat problem"),
        (b'{\n"a": 1,,}', "line 2, column 8"),
        (b'{"a": 1, "a": 2}', "'a' is repeated"),
        (b'{\n"k\xf6p": 1}', "line 2: the text is not UTF-8"),
        (b"1" * 5000, "too many digits"),
        (b"[" * 100_000, "deeper than the limit of 64"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        ({"version/major": 0}, "version: StochOptFormat 0 is not supported"),
        ({"root/successors": ...}, "root: the key 'successors' is missing"),
        ({"root/state_variables": {}}, "no value for 'stock'"),
        ({"nodes/sellA/sucessors": {}}, "nodes.sellA: .*Did you mean 'successors'"),
        ({"nodes/sellA/subproblem": "sel"}, "nodes.sellA.subproblem: there is no subproblem 'sel'"),
        ({"nodes/sellA/successors/orderA": 1}, "not discounted"),
        ({"nodes/sellA/realizations": ...}, "there are none.*'demand'"),
        ({"nodes/sellA/realizations/1/probability": 0.1}, "sum to 0.9"),
        ({"nodes/sellA/realizations/1/support/demand": "2"}, r"realizations\[1\].support.demand: expected a number"),
        ({"nodes/sellA/realizations/1/support/demand": math.nan}, "finite"),
        ({"nodes/sellA/realizations/1/support/demand": 10**400}, "too large"),
        ({"subproblems/sell/random_variables": ["stock_in"]}, "already a state's"),
        ({f"{SELL}/variables/+": [{"name": "buy"}]}, "two variables are named 'buy'"),
        ({f"{SELL}/objective/sense": "max"}, "'order' minimises but 'sell' maximises"),
        ({f"{SELL}/objective/function": product("buy", "buy")}, "objective.*'buy' and 'buy' is nonlinear"),
        ({f"{SELL}/objective/function": {"type": "ScalarNonlinearFunction"}}, "'ScalarNonlinearFunction' is not"),
        (added((BUY, {"type": "Semiinteger"})), r"constraints\[3\].set: the set 'Semiinteger' on 'buy'"),
        (added((BUY, {"type": "SecondOrderCone", "dimension": 1})), "'SecondOrderCone'"),
        (added((BUY, {"type": "Zeros", "dimension": 2})), "dimension is 2"),
        (added((product("buy", "stock_in"), {"type": "EqualTo", "value": 0})), "incoming 'stock' and 'buy'"),
        (added(({"type": "Variable", "name": "by"}, {"type": "EqualTo", "value": 0})), "Did you mean 'buy'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_refused_with_their_place(load, content, message):
    with pytest.raises(InputError, match=f"problem.json: .*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (document, "MAX_BYTES", 1000),
        (document, "MAX_VALUES", 100),
        (read, "MAX_NODES", 3),
        (subproblem, "MAX_VARIABLES", 3),
        (subproblem, "MAX_CONSTRAINTS", 2),
    ],
)
def test_limits_hold_for_the_unpacked_content(load, monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match="than the limit of"):
        load(gzip.compress(TEXT.encode()))


def places(value, path=""):
    for key, child in value.items() if isinstance(value, dict) else enumerate(value if isinstance(value, list) else ()):
        yield f"{path}{key}"
        yield from places(child, f"{path}{key}/")


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(places(json.loads(TEXT)))),
    st.sampled_from([..., None, True, "", "x", -1, 1e308, [], [[]], {}]),
)
def test_any_one_edit_is_read_or_refused_in_words(load, place, value):
    try:
        assert load({place: value}).nodes
    except InputError as error:
        assert "problem.json: " in str(error)
