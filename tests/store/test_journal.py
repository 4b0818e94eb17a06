from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import event

from cutbank.errors import CutbankError
from cutbank.trainer.records import Checkpoint, Iteration, Outline, Signature
from tests.store.samples import bits, execute, fit, learned, outline, rows


def resumed(project, shape, fit_id=None):
    journal = project.policies.journal(fit_id)
    return journal, journal.resume(shape)


def test_cuts_and_points_come_back_in_order_and_bit_for_bit(store, project):
    journal, known = resumed(project, outline())
    assert (known.learned, known.position) == ({}, 0)
    parts = [learned(0, cuts=2500, points=0), learned(1, cuts=0, points=1100), learned(2)]
    parts[2].cuts.intercept[:] = [-0.0, 5e-324, -np.inf]
    for position, part in enumerate(parts, 1):
        journal.save(Checkpoint({"f": part}, position))
    known = store.project("plant").policies.frozen(journal.policy_id).resume(outline())
    assert bits(known.learned["f"]) == bits(*parts)
    assert known.position == 3
    assert bits(project.policies.learned(journal.policy_id)["first"]) == bits(*parts)
    assert project.policies.size(journal.policy_id) == (2503, 1102)
    assert project.policies.signatures(journal.policy_id) == dict.fromkeys(["first", "second"], Signature(("x", "y")))


def test_a_watermark_gives_what_was_there_then(project):
    journal, _ = resumed(project, outline())
    marks = [journal.watermark]
    for seed in range(3):
        journal.save(Checkpoint({"f": learned(seed)}, seed + 1))
        marks.append(journal.watermark)
    for count in (3, 1, 2, 0, 3):  # out of order, so that the cache is both ahead and behind
        known = project.policies.frozen(journal.policy_id, marks[count]).resume(outline())
        assert known.position == count
        assert [bits(each) for each in known.learned.values()] == [bits(*map(learned, range(count)))][:count]
    with pytest.raises(CutbankError, match="cannot be trained"):
        project.policies.frozen().save(Checkpoint())


def test_the_cache_reads_only_what_is_new_and_shares_no_array(store, project):
    journal, _ = resumed(project, outline())
    journal.save(Checkpoint({"f": learned(0)}, 1))
    journal, known = resumed(project, outline())
    known.learned["f"].cuts.slope[:] = 0
    statements = []
    event.listen(store.database.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    journal, _ = resumed(project, outline())
    assert statements
    assert not [statement for statement in statements if "FROM blocks" in statement]
    journal.save(Checkpoint({"f": learned(1)}, 2))
    assert bits(resumed(project, outline())[1].learned["f"]) == bits(learned(0), learned(1))


def test_cuts_belong_to_a_project_and_an_address(store, project):
    resumed(project, outline())[0].save(Checkpoint({"f": learned(0), "g": learned(1)}, 5))
    _, known = resumed(project, outline({"first": "g", "second": "h"}, "moved on"))
    assert (list(known.learned), known.position) == (["g"], 0)
    with store.project("trial", "backtest", project).lease() as backtest:
        assert resumed(backtest, outline())[1].learned == {}


def test_a_policy_is_a_fit_and_an_address_whose_nodes_keep_their_meaning(project):
    def policy(nodes, address="outline", fit_id=None):
        return resumed(project, outline(nodes, address), fit_id)[0].policy_id

    first = policy({"today": "f", "next": "g"})
    assert policy({"tomorrow": "h", "next": "g"}) == first
    assert list(project.policies.learned(first)) == ["today", "next", "tomorrow"]
    clash = policy({"today": "h", "next": "g"})
    assert policy({"today": "f", "next": "g"}) == first
    others = [policy({"today": "f"}, "other"), policy({"today": "f"}, fit_id=project.fits.save(fit()))]
    assert [each.id for each in project.policies.all()] == [first, clash, *others]


def test_a_checkpoint_is_all_or_nothing(store, project):
    journal, _ = resumed(project, outline())
    with pytest.raises(CutbankError):  # an iteration with no time is refused after the cuts are written
        journal.save(Checkpoint({"f": learned(0)}, 1, [Iteration(1, 0.0, 1.0, 1.0, None)]))
    with pytest.raises(ValueError, match="do not fit"):
        journal.save(Checkpoint({"f": learned(0, variables=3)}, 1))
    journal.save(Checkpoint())
    assert rows(store, "select (select count(*) from blocks), (select count(*) from checkpoints)") == [(0, 0)]


def test_iterations_are_kept_with_their_run(store, project):
    steps = [Iteration(1, None, 9.0, None, 0.1), Iteration(2, 1 / 3, 2 / 3, 0.5, 0.2)]
    with project.runs.start("train") as run:
        journal = project.policies.journal(None, run.id)
        journal.resume(outline())
        journal.save(Checkpoint({}, 2, steps))
    assert project.policies.iterations(journal.policy_id) == steps
    assert rows(store, "select run_id, iteration, lower_bound from v_iterations order by 2") == [
        (run.id, 1, None),
        (run.id, 2, 1 / 3),
    ]


def test_damaged_cuts_are_never_used(store, project):
    resumed(project, outline())[0].save(Checkpoint({"f": learned(0)}, 1))
    execute(store, "update blocks set data = substr(data, 9)")
    with pytest.raises(CutbankError, match="damaged"):
        resumed(project, outline())


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_the_views_give_every_float_exactly_in_the_problems_sense(store, project, sense, sign):
    part = learned(0, cuts=1100, points=5)
    anything = np.random.default_rng(1).integers(0, 2**64, (1100, 2), dtype=np.uint64).view(np.float64)
    part = replace(part, cuts=replace(part.cuts, slope=np.where(np.isnan(anything), 0.0, anything)))
    part.cuts.intercept[:6] = [0.0, 5e-324, -2.2250738585072014e-308, 1.7976931348623157e308, np.inf, -np.inf]
    resumed(project, outline(sense=sense))[0].save(Checkpoint({"f": part}, 1))
    cuts, points = part.cuts, part.points
    assert rows(store, "select node, intercept, variable, slope, state from v_cuts order by cut_id, variable") == [
        ("first", sign * cuts.intercept[i], name, sign * cuts.slope[i, j], cuts.state[i, j])
        for i in range(1100)
        for j, name in enumerate("xy")
    ]
    assert rows(
        store, "select value, coordinate, ray, certificate from v_inner_points order by point_id, variable"
    ) == [
        (sign * points.value[i, 0], points.state[i, j], i % 2, "estimated" if i % 3 else "proven")
        for i in range(5)
        for j in range(2)
    ]


def test_hidden_nodes_show_their_beliefs_and_each_true_nodes_value(store, project):
    group = ("dry", "wet")
    shape = Outline("a", "max", {"f": Signature(("x",), 2)}, dict.fromkeys(group, "f"), dict.fromkeys(group, group))
    part = learned(0, cuts=2, points=1, variables=1, members=2)
    resumed(project, shape)[0].save(Checkpoint({"f": part}, 1))
    beliefs = rows(store, "select probability from v_cut_beliefs where node = 'wet' order by cut_id, true_node")
    assert beliefs == [(value,) for value in part.cuts.belief.ravel()]
    values = list(zip(group, -part.points.value[0], strict=True))
    assert rows(store, "select true_node, value from v_inner_point_values where node = 'dry' order by 1") == values
    assert rows(store, "select node, value from v_inner_points order by 1") == values


def test_a_function_of_no_variables_has_one_row_for_each_cut_and_point(store, project):
    shape, part = Outline("a", "min", {"f": Signature(())}, {"n": "f"}), learned(0, cuts=1, points=1, variables=0)
    resumed(project, shape)[0].save(Checkpoint({"f": part}, 1))
    assert bits(resumed(project, shape)[1].learned["f"]) == bits(part)
    assert rows(store, "select intercept, variable, slope from v_cuts") == [(part.cuts.intercept[0], None, None)]
    assert rows(store, "select value, coordinate from v_inner_points") == [(part.points.value[0, 0], None)]
