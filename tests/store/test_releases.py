"""What each release stored keeps working. `releases/write.py` says what a fixture holds."""

import lzma
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import select

from cutbank import solve_extensive
from cutbank.cli import main
from cutbank.scheduler.cycle.inputs import InputsBuilder
from cutbank.scheduler.project import open_project
from cutbank.store.tables import blocks
from cutbank.store.views import views
from cutbank.trainer.policy import Policy
from tests.scheduler.small import rows

RELEASES = sorted(path.parent for path in Path(__file__).with_name("releases").glob("*/cutbank.db.xz"))
PROJECTS = [(release, path.parent.name) for release in RELEASES for path in sorted(release.glob("*/cutbank.toml"))]
DECIDED = ["2020-01", "2020-02", "2020-03", "2020-04", "2020-05"]
FIRST_VIEWS = """observations observation_revisions policies transitions regimes scenarios beliefs cuts inner_points
    runs iterations decisions decision_log states actuals backtest_decisions backtest_results"""
FILLED = {
    "1.0.0": FIRST_VIEWS,
    "1.1.0": f"""{FIRST_VIEWS} forecasts prices marginal_values value_curves outlook feasibility_cuts cut_beliefs
        inner_point_values""",
}
"""The views in which each release's fixture has rows."""


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, database_url, monkeypatch):
    """A copy of a release's projects, with their database upgraded, and moved if the test is of PostgreSQL."""
    root = shutil.copytree(request.param, tmp_path / "release")
    (root / "cutbank.db").write_bytes(lzma.decompress((root / "cutbank.db.xz").read_bytes()))
    assert main(["-C", str(root / "tank"), "db", "upgrade"]) == 0
    if not database_url.startswith("sqlite"):
        monkeypatch.setenv("CUTBANK_DATABASE", database_url)
        assert main(["-C", str(root / "tank"), "db", "restore", str(root / "cutbank.db")]) == 0
    return root


def test_every_release_is_kept():
    assert [path.name for path in RELEASES] == list(FILLED)


@pytest.mark.parametrize(
    ("stored", "release"),
    [(path, path.name) for path in RELEASES],
    indirect=["stored"],
    ids=lambda each: Path(each).name,
)
def test_every_view_reads_and_the_check_passes(stored, release):
    assert main(["-C", str(stored / "tank"), "db", "check"]) == 0
    with open_project(stored / "tank") as project:
        filled = {name for name in views("sqlite") if rows(project, f"SELECT * FROM {name}")}
        assert filled >= {f"v_{name}" for name in FILLED[release].split()}
        mine = "WHERE project = 'tank'"
        assert rows(project, f"SELECT count(DISTINCT fit_id) FROM v_decision_log {mine}") == [(2,)]
        assert rows(project, f"SELECT variable, value FROM v_actuals {mine} ORDER BY 1") == [("buy", 3), ("level", 7)]
        price = "AND period = '2020-01' AND variable = 'price' ORDER BY revision"
        first, corrected = rows(project, f"SELECT value FROM v_observation_revisions {mine} {price}")
        assert first != corrected == (2.5,)


@pytest.mark.parametrize(("stored", "name"), PROJECTS, indirect=["stored"], ids=lambda each: Path(each).name)
def test_decisions_replay_and_the_next_one_builds_on_the_stored_cuts(stored, name):
    with open_project(stored / name) as project:
        logged = project.decisions()
        assert [each.period for each in logged] == DECIDED
        for period in DECIDED:
            assert project.replay(period).differences == {}

        # The fit comes from the store bit for bit, so these addresses are the same on every processor.
        records = project.records()
        problem = InputsBuilder(project.config, records).build(DECIDED[-1]).plan.problem
        today = set(Policy(problem, project.config.training.settings(project.config.seed)).outline.functions)
        kept = rows(project, f"SELECT address FROM functions WHERE project_id = {records.id}")
        assert today
        assert today <= {address for (address,) in kept}

        project.ingest(stored / name / "next.csv")
        (decided,) = project.run().decisions
        assert (decided.period, decided.status, decided.policy_id) == ("2020-06", "converged", logged[-1].policy_id)
        assert project.decisions()[:-1] == logged
    assert main(["-C", str(stored / name), "db", "check"]) == 0


@pytest.mark.parametrize("stored", RELEASES[:1], ids=["1.0.0"], indirect=True)
def test_wrong_cuts_and_points_of_the_first_release_support_no_new_bound(stored):
    with open_project(stored / "tank", {"training.gap": 1e-6}) as project:
        records = project.records()
        assert rows(project, "SELECT DISTINCT checked FROM v_cuts UNION SELECT checked FROM v_inner_points") == [(0,)]
        with records.lease(), records.scope.write() as connection:
            for key, kind, width, data in connection.execute(select(blocks.c["id", "kind", "width", "data"])).all():
                numbers = np.frombuffer(data, ">f8").reshape(-1, width).copy()
                numbers[:, 0 if kind == "cuts" else -1] += 1000  # bounds that agree, and are far too high
                spoiled = {"data": numbers.tobytes(), "checksum": zlib.crc32(numbers.tobytes())}
                connection.execute(blocks.update().where(blocks.c.id == key), spoiled)
        project.ingest(stored / "tank" / "next.csv")
        (decided,) = project.run().decisions
        optimum = solve_extensive(InputsBuilder(project.config, records).build("2020-06").plan.problem).value
        assert decided.certificate == "proven"
        assert (decided.lower_bound, decided.upper_bound) == pytest.approx((optimum, optimum), rel=1e-6)
        assert rows(project, "SELECT DISTINCT checked FROM v_cuts ORDER BY 1") == [(0,), (1,)]
        assert project.replay("2020-06").matches
