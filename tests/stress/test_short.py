"""The stress command's short form: one case of each kind, in every guise."""

import pytest

from tests.stress.guises import GUISES
from tests.stress.kinds import KINDS
from tests.stress.trial import FAILURES, Trial


@pytest.mark.skip(reason="the engine does not pass yet")
@pytest.mark.parametrize("case", range(len(KINDS)), ids=list(KINDS))
def test_bounds_decisions_and_refusals_are_right(case):
    for number in range(case * len(GUISES), (case + 1) * len(GUISES)):
        findings = Trial(0, number).run().findings
        assert not findings.keys() & FAILURES, f"{findings}: see python -m tests.stress --show {number}"
