import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from cutbank.errors import InputError
from cutbank.trainer.risk import parse_risk
from cutbank.trainer.risk.specs import MEASURES
from tests.trainer.risk.definitions import distribution, measured

# Stored cuts are found by a hash of the text on the right, so it must never change.
CANONICAL = {
    " expectation() ": "expectation",
    "worst_case": "worst_case",
    "cvar(.2)": "cvar(tail=0.2, weight=1.0)",
    "cvar(weight=-0.0, tail=0.30000000000000004)": "cvar(tail=0.30000000000000004, weight=0.0)",
    "total_variation(1)": "total_variation(radius=1.0)",
    "chi2(3e-1)": "chi2(radius=0.3)",
    "polyhedral_chi2(radius=+2)": "polyhedral_chi2(radius=2.0)",
    "entropic(1e-7)": "entropic(aversion=1e-07)",
    "wasserstein(2, 2.0, [], {})": "wasserstein(radius=2.0, norm=2)",
    "wasserstein(9, 'inf', [{'b': 1, 'a': -2}], {'b': (-inf, 9), 'a': [-9, 9]})": (
        "wasserstein(radius=9.0, norm=inf, extra_outcomes=[{'a': -2.0, 'b': 1.0}], "
        "moments={'a': [-9.0, 9.0], 'b': [-inf, 9.0]})"
    ),
    "spectral([0, 2])": "spectral(levels=[0.0, 2.0])",
    "spectral([0, 4], [0.75])": "spectral(levels=[0.0, 4.0], breaks=[0.75])",
    "projected_spectral(power, 2)": "projected_spectral(spectrum='power', preference=[2.0], steps=20)",
    "average_spectral(cvar, [0.1, 1])": (
        "average_spectral(spectrum='cvar', preferences=[[0.1], [1.0]], probabilities=[0.5, 0.5])"
    ),
    "robust_spectral([[1, 1], [0, 2]], [0, 1])": (
        "robust_spectral(spectrum=[[1.0, 1.0], [0.0, 2.0]], preferences=[[0.0], [1.0]], mean=[0.5], "
        "covariance=[[0.25]])"
    ),
}


def assert_reads_back(measure):
    for again in (parse_risk(measure.spec), pickle.loads(pickle.dumps(measure))):
        assert again.spec == measure.spec
        for seed in range(5):
            assert np.array_equal(measured(again, *distribution(seed))[0], measured(measure, *distribution(seed))[0])


@pytest.mark.parametrize("text", CANONICAL)
def test_a_spec_is_canonical_and_reads_back(text):
    measure = parse_risk(text)
    assert measure.spec == CANONICAL[text]
    assert parse_risk(measure) is measure
    assert_reads_back(measure)


def test_every_measure_has_its_text_pinned():
    assert {spec.partition("(")[0] for spec in CANONICAL.values()} == set(MEASURES)


@pytest.mark.parametrize("kind", ["projected_spectral", "average_spectral", "robust_spectral"])
def test_a_function_is_addressed_by_its_steps(kind):
    table = {"kind": kind} | ({"preference": 2} if kind == "projected_spectral" else {"preferences": [2, 3, 4, 5]})
    measure = parse_risk(table | {"spectrum": lambda z, k: k * z ** (k - 1)})
    assert measure.spec != parse_risk(table | {"spectrum": lambda z, k: (k + 1) * z**k}).spec
    assert_reads_back(measure)


def test_a_toml_table_is_the_same_as_text():
    table = tomllib.loads('kind = "wasserstein"\nradius = 1\nnorm = inf\n[moments]\n"débit" = [0, inf]')
    assert parse_risk(table).spec == parse_risk("wasserstein(1, inf, moments={'débit': [0, inf]})").spec
    assert "kind" in table


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("CVaR(0.2)", "did you mean 'cvar'"),
        ("cvar(tial=0.2)", "cvar: unknown argument 'tial': did you mean 'tail'"),
        ("cvar", "missing .* 'tail'"),
        ("cvar(0.1, 1, 1)", "too many .* takes tail, weight"),
        ("cvar(0.1, tail=0.1)", "multiple values"),
        ("cvar(tail=0.1, tail=0.2)", "each once"),
        ("cvar(0)", "tail must be above 0 and at most 1"),
        ("cvar(95)", "tail must be above 0 and at most 1"),
        ("cvar(1e-320)", "at least 1e-300"),
        ("cvar(True)", "must be a number"),
        ("cvar(nan)", "must be a number"),
        ("cvar(1/5)", "cannot read"),
        ("cvar(float('0.2'))", "cannot read"),
        ("cvar(**{'tail': 0.2})", "cannot read"),
        ("cvar(0.2", "cannot read"),
        ("", "cannot read"),
        ("cvar(\0)", "cannot read"),
        pytest.param("cvar(" + "[" * 5000, "cannot read", id="nested"),
        pytest.param(f"chi2({10**400})", "finite", id="huge"),
        ("total_variation(1.5)", "at most 1"),
        ("entropic(0)", "above 0"),
        ("wasserstein(-1)", "at least 0"),
        ("wasserstein(1, 3)", "1, 2 or inf"),
        ("wasserstein(1, extra_outcomes=[[1, 2]])", "table of names"),
        ("wasserstein(1, extra_outcomes=[{'a': 1}, {'b': 1}])", "same noises"),
        ("wasserstein(1, moments={'a': [2, 1]})", "at least 2"),
        ("wasserstein(1, moments={'a': [2]})", "least, greatest"),
        ("spectral([1.5, 0.5])", "must not fall"),
        ("spectral([1, 2])", "integrate to 1, not 1.5"),
        ("spectral([0, 2], [0.5, 0.7])", "need 1 breaks"),
        ("spectral([1, 1], [1])", "strictly between"),
        ("projected_spectral(exponentail, 1)", "did you mean 'exponential'"),
        ("projected_spectral(power)", r"is \[exponent\]"),
        ("projected_spectral(power, 2, steps=2.5)", "whole number"),
        ("average_spectral(cvar, [[0.1, 1], [0.2]])", "equally long"),
        ("average_spectral(cvar, [0.1, 0.2], [0.5, 0.6])", "sum to 1"),
        ("average_spectral(cvar, [0.1, 0.2], [0.5, 0.5], [0.1])", "not both"),
        ("average_spectral(cvar, [0.1, 0.2], samples=[[0.1, 1]])", "each sample"),
        ("average_spectral([[1]], [0.1, 0.2])", "a row of levels for each"),
        ("robust_spectral(cvar, [0.1, 0.2], mean=0.15)", "both mean and covariance"),
        ("robust_spectral(cvar, [0.1, 0.2], 0.15, 0.001)", "no distribution"),
        ("robust_spectral(cvar, [0.1, 0.2, 0.3, 0.4], 0.25, 0.5)", "no distribution"),
        ("robust_spectral(cvar, [[0.1, 1]], 0.1, 0)", "covariance 2 by 2"),
        ({"kind": "projected_spectral", "spectrum": lambda z: 2 - 2 * z}, "must not fall"),
        ({"kind": "projected_spectral", "spectrum": lambda z: z}, "integrate to 1, not 0.5"),
        ({"kind": "cvar", "tail": float("nan")}, "finite"),
        ({"kind": ["cvar"]}, "unknown risk measure"),
        ({"tail": 0.2}, "needs a kind"),
        (0.2, "text such as"),
    ],
)
def test_a_bad_spec_names_its_fault(spec, message):
    with pytest.raises(InputError, match=message):
        parse_risk(spec)


def test_reading_specs_imports_no_compiler_or_optimiser():
    script = (
        "import sys; from cutbank.trainer.risk import parse_risk\n"
        f"for text in {list(CANONICAL)!r}: parse_risk(text)\n"
        "print(sorted({'numba', 'scipy.optimize', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
