"""The stress command's short form: one case of each kind, in two guises. CI runs more."""

import pytest

from cutbank.trainer.sddp.subproblem import Subproblem
from tests.stress.guises import GUISES
from tests.stress.kinds import KINDS
from tests.stress.trial import FAILURES, Trial
from tests.trainer.sddp.test_rounds import counted

ONCE_FAILED = {
    "a cycle with no floor": (1, 1904),
    "infeasible, and unbounded to GLOP": (3, 117),
    "unbounded where no path leads": (3, 2264),
}


@pytest.mark.parametrize("problem", ONCE_FAILED.values(), ids=list(ONCE_FAILED))
def test_rare_kinds(problem):
    assert not Trial(*problem).run().findings.keys() & FAILURES


@pytest.mark.parametrize("case", range(len(KINDS)), ids=list(KINDS))
def test_bounds_decisions_and_refusals_are_right(case):
    for number in (case * len(GUISES) + guise % len(GUISES) for guise in (case, case + 3)):
        findings = Trial(0, number).run().findings
        assert not findings.keys() & FAILURES, f"{findings}: see python -m tests.stress --show {number}"


def test_prices_are_found_for_beliefs_that_rule_a_node_out(monkeypatch):
    prices = counted(monkeypatch, Subproblem, "prices_at")
    Trial(903, 4112).run()
    assert prices
    assert None not in prices
