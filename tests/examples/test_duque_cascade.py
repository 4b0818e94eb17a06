import numpy as np
import pytest

import cutbank
from examples import duque_cascade


def test_inflows_follow_the_papers_table():
    april = duque_cascade.draw_inflows(0, 20_000, 4)[:, 3]
    assert np.median(april, axis=0) == pytest.approx([15 - np.exp(1.5)] * 3, abs=0.1)
    assert np.corrcoef(np.log(15 - april).T)[0, 1:] == pytest.approx([0.9, 0.9], abs=0.01)


@pytest.mark.slow
def test_no_bound_passes_the_cost_of_the_driest_inflows(tmp_path, monkeypatch):
    (_, costs), (_, variants) = duque_cascade.study(tmp_path, quick=True)

    # Water can be spilled for nothing, so no weighing of the samples costs more than their least inflows do.
    driest = duque_cascade.draw_inflows(0, 3, 20).min(axis=0, keepdims=True)
    monkeypatch.setattr(duque_cascade, "draw_inflows", lambda *_: driest)
    ceiling = cutbank.solve_extensive(duque_cascade.cascade(20, 1, 0)).value

    bounds = costs["lower bound"]
    assert 0 <= bounds[3, 0] < ceiling / 4 < bounds[3, 10] <= ceiling
    assert costs.loc[(3, 10), "over radius 0"] == pytest.approx(costs["mean"].diff().iloc[1])
    assert len(variants) == 6
    assert variants["lower bound"].between(-1e-9, ceiling).all()
    assert variants["lower bound"].max() > 0
