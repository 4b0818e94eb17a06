import json

import numpy as np
import pytest
from jsonschema import Draft7Validator
from referencing import Registry
from referencing.jsonschema import DRAFT7

import cutbank
from tests.cases.known import CASES, HIDDEN, assert_brackets, optimum, shared_case

FILES = ["storage.sof.json", "storage-max-discounted.sof.json", "storage-badly-scaled.sof.json", "inventory.sof.json"]


def uneven(limited=False):
    """The stages have different states, and names that collide in the format's one namespace. The optimum is 16."""

    def build(stage, t):
        if t == 0:
            order = stage.state("x", upper=20).outgoing
            stage.objective(1 - order)
            if limited:
                stage.limit_cvar(order - stage.next_noise("x"), 1, 0.5)
        else:
            sold = stage.control("x_in", upper=stage.noise("x"))
            stage.constraint((sold + stage.control("x") - stage.incoming("x") >= -100) <= 0)
            stage.state("unused", lower=-np.inf)
            stage.objective(stage.noise("price") * sold)

    return cutbank.linear_graph(build, 2, sense="max", initial_state={}, noise={"x": [10, 14], "price": [3.5, 1.5]})


@pytest.mark.parametrize("file", FILES)
def test_a_round_trip_keeps_every_address_and_probability(file, tmp_path):
    problem = cutbank.read_stochoptformat(CASES / file)
    cutbank.write_stochoptformat(problem, tmp_path / "out.sof.json.gz")
    again = cutbank.read_stochoptformat(tmp_path / "out.sof.json.gz")
    assert (tmp_path / "out.sof.json.gz").read_bytes().startswith(b"\x1f\x8b")
    assert (again.first, again.initial_state, again.sense) == (problem.first, problem.initial_state, problem.sense)
    for one, other in zip(problem.nodes.values(), again.nodes.values(), strict=True):
        assert (one.stage.address, one.successors) == (other.stage.address, other.successors)
        assert np.array_equal(one.noise.values, other.noise.values)
        assert np.array_equal(one.noise.probabilities, other.noise.probabilities)


def test_states_are_padded_and_the_optimum_is_kept(tmp_path):
    cutbank.write_stochoptformat(uneven(), tmp_path / "out.json")
    written = json.loads((tmp_path / "out.json").read_text())
    for part in (written["root"], *written["subproblems"].values()):
        assert list(part["state_variables"]) == ["x", "unused"]
    assert_brackets(cutbank.train(cutbank.read_stochoptformat(tmp_path / "out.json"), gap=1e-8)[1], 16, 1e-8)


def test_written_files_follow_the_published_schema(tmp_path):
    schema = json.loads(shared_case("sof-1.schema.json").read_text())
    # MathOptFormat's own schema is on the web, so only its required keys stand in for it.
    inner = DRAFT7.create_resource({"required": ["version", "variables", "objective", "constraints"]})
    registry = Registry().with_resource("https://jump.dev/MathOptFormat/schemas/mof.1.schema.json", inner)
    for problem in (uneven(), *(cutbank.read_stochoptformat(CASES / file) for file in FILES)):
        cutbank.write_stochoptformat(problem, tmp_path / "out.json")
        written = json.loads((tmp_path / "out.json").read_text())
        assert not list(Draft7Validator(schema, registry=registry).iter_errors(written))


def test_what_the_format_cannot_say_is_refused_and_the_old_file_kept(tmp_path):
    (tmp_path / "out.json").write_text("old")
    for problem, message in [
        (cutbank.read_stochoptformat(CASES / FILES[0], risk="worst_case"), "risk measure"),
        (cutbank.read_stochoptformat(CASES / "inventory.sof.json", hidden=HIDDEN), "hidden"),
        (uneven(limited=True), "risk limit 'cvar'"),
    ]:
        with pytest.raises(cutbank.ModelError, match=message):
            cutbank.write_stochoptformat(problem, tmp_path / "out.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(cutbank.InputError, match="cannot be written"):
        cutbank.write_stochoptformat(uneven(), tmp_path / "absent" / "out.json")


def height(cut, state):
    """As SDDP.jl reads a cut."""
    return cut["intercept"] + sum(
        slope * (state[name] - cut["state"][name]) for name, slope in cut["coefficients"].items()
    )


def test_exported_cuts_of_a_maximum_lie_above_the_true_value_and_touch_it(tmp_path):
    cutbank.write_cuts(cutbank.train(uneven(), gap=1e-8)[0], tmp_path / "cuts.json")
    first, last = json.loads((tmp_path / "cuts.json").read_text())
    assert last == {"node": "1", "single_cuts": [], "multi_cuts": [], "risk_set_cuts": []}
    assert all(list(cut["coefficients"]) == list(cut["state"]) == ["x", "unused"] for cut in first["single_cuts"])
    for order in range(21):
        true = (3.5 * min(order, 10) + 1.5 * min(order, 14)) / 2
        least = min(height(cut, {"x": order, "unused": 0}) for cut in first["single_cuts"])
        assert least >= true - 1e-9
        assert order != 10 or least == pytest.approx(true)


@pytest.mark.parametrize("form", ["auto", "single", "multi", "dual"])
def test_exported_cuts_alone_bound_the_optimum_and_single_cuts_reach_it(form, tmp_path):
    file, risk = "storage.sof.json", "total_variation(radius=0.2)"
    policy, _ = cutbank.train(cutbank.read_stochoptformat(CASES / file, risk=risk), gap=1e-7, cuts=form)
    cutbank.write_cuts(policy, tmp_path / "cuts.json")
    # The first stage alone, with its future replaced by the cuts.
    content = json.loads((CASES / file).read_text())
    exported = {entry["node"]: entry["single_cuts"] for entry in json.loads((tmp_path / "cuts.json").read_text())}
    content["nodes"] = {name: content["nodes"][name] for name in content["root"]["successors"]}
    for name, node in content["nodes"].items():
        content["subproblems"][name] = json.loads(json.dumps(content["subproblems"][node["subproblem"]]))
        node.update(subproblem=name, successors={})
        model = content["subproblems"][name]["subproblem"]
        future = {"variable": "future", "coefficient": 1}
        model["variables"].append({"name": "future"})
        model["objective"]["function"]["affine_terms"].append(future)
        for cut in exported[name]:
            terms = [
                future,
                *({"variable": state, "coefficient": -slope} for state, slope in cut["coefficients"].items()),
            ]
            function = {"type": "ScalarAffineFunction", "terms": terms, "constant": 0}
            lower = height(cut, dict.fromkeys(cut["state"], 0))
            model["constraints"].append({"function": function, "set": {"type": "GreaterThan", "lower": lower}})
    (tmp_path / "first.json").write_text(json.dumps(content))
    value = cutbank.solve_extensive(cutbank.read_stochoptformat(tmp_path / "first.json", risk=risk)).value
    assert value <= optimum(file, risk) * (1 + 1e-9)
    if form in ("auto", "single"):  # the other forms also lean on cuts of the future's parts, which are not exported
        assert value == pytest.approx(optimum(file, risk), rel=1e-6)
