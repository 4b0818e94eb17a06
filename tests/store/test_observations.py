import numpy as np
import pytest
from sqlalchemy import event

from cutbank.errors import InputError
from cutbank.store.observations import OverwriteError
from cutbank.store.projects import open_store
from cutbank.store.records import Change, Ingested, StoredSeries
from tests.store.samples import decide, months, rows, series


def test_an_ingest_counts_what_is_new_unchanged_and_changed(store, project):
    add = project.observations.add
    first = add(series({"2000-02": [3.0, np.nan], "2000-01": [1.0, 2.0]}))
    assert (first.new, first.unchanged, first.changes) == (3, 0, ())
    assert add(series({"2000-01": [1.0, np.nan]})) == Ingested(None, 0, 1, ())
    correction = series({"2000-01": [1.0, 2.5], "2000-03": [5.0, 6.0]})
    with pytest.raises(OverwriteError, match=r"2000-01 b: 2\.0 -> 2\.5"):
        add(correction)
    assert (project.observations.revision(), project.observations.count()) == (first.revision, 2)
    second = add(correction, overwrite=True)
    assert (second.new, second.unchanged, second.changes) == (2, 1, (Change("2000-01", "b", 2.0, 2.5),))
    where = "where period = '2000-01' and variable = 'b'"
    assert rows(store, f"select value from v_observations {where}") == [(2.5,)]
    assert rows(store, f"select value from v_observation_revisions {where} order by revision") == [(2.0,), (2.5,)]
    assert project.observations.earliest_change(first.revision) == "2000-01"
    assert project.observations.earliest_change(second.revision) is None


def test_every_past_revision_reads_as_a_dictionary_kept_beside_it(project, monkeypatch):
    monkeypatch.setattr("cutbank.store.observations._BATCH", 7)
    rng, known, history = np.random.default_rng(0), {}, {0: {}}
    for _ in range(12):
        periods = tuple(rng.choice(months(15), 4, replace=False).tolist())
        names = tuple(rng.choice(["a", "b", "c%", "d:'"], 2, replace=False).tolist())
        values = rng.choice([np.nan, 0.1, 1e-300, 1 / 3], (4, 2))
        project.observations.add(StoredSeries(periods, names, values), overwrite=True)
        known |= {(periods[i], names[j]): value for (i, j), value in np.ndenumerate(values) if not np.isnan(value)}
        history[project.observations.revision()] = dict(known)
    for revision, expected in history.items():
        read = project.observations.read("2000-03", "2001-01", as_of=revision)
        found = {(read.periods[i], read.variables[j]): v for (i, j), v in np.ndenumerate(read.values) if v == v}
        assert found == {key: value for key, value in expected.items() if "2000-03" <= key[0] <= "2001-01"}
        periods = sorted({period for period, _ in expected})
        assert project.observations.periods(as_of=revision) == periods
        assert project.observations.span(revision) == ((periods[0], periods[-1]) if periods else None)
    assert project.observations.periods(periods[1], periods[5], limit=3) == periods[2:5]


def test_variables_are_read_in_the_order_asked(project):
    project.observations.add(series({"2000-01": [1.0, 2.0]}))
    read = project.observations.read(variables=["z", "b", "y", "a"])
    np.testing.assert_array_equal(read.values, [[np.nan, 2.0, np.nan, 1.0]])


def test_bad_values_store_nothing(project):
    for bad, message in [
        (series({"2000-01": [1.0, np.inf]}), "b is infinite in 2000-01"),
        (series({"2000-01": [1.0, 2.0]}, ("a", "a")), "'a' comes twice"),
        (series({"2000-01": [1.0, 2.0]}, ("a", "b\0")), "null character"),
    ]:
        with pytest.raises(InputError, match=message):
            project.observations.add(bad)
    assert project.observations.revision() == 0


def test_a_transaction_commits_its_parts_together(project):
    def ingest():
        project.memos.set("ingest", b"\0rows")
        project.observations.add(series({"2000-01": [1.0, 2.0]}))
        project.files.add("in.csv", "digest")

    with pytest.raises(KeyError), project.transaction():
        ingest()
        raise KeyError
    assert (project.memos.get("ingest"), project.observations.count(), project.files.latest("in.csv")) == (
        None,
        0,
        None,
    )
    with project.transaction():
        ingest()
        with pytest.raises(OverwriteError), project.transaction():
            project.memos.set("ingest", None)
            project.observations.add(series({"2000-01": [0.0, 0.0]}))
    assert (project.memos.get("ingest"), project.observations.count()) == (b"\0rows", 1)
    assert project.files.latest("in.csv").digest == "digest"


def test_a_periods_work_does_not_grow_with_the_history(tmp_path):
    """Counted in steps of SQLite's virtual machine, which unlike time are the same on every run."""

    def steps(length):
        with open_store(f"{length}.db", tmp_path) as store, store.project("p").lease() as project:
            periods, counted = months(length, 1000), []
            project.observations.add(StoredSeries(periods, ("a", "b"), np.tile([1.0, 2.0], (length, 1))))
            for period in periods[: length // 100]:
                decide(project, period)

            @event.listens_for(store.database.engine, "checkout")
            def count(connection, *_):
                connection.set_progress_handler(lambda: counted.append(1), 1)

            revision = decide(project, "2000-01").revision
            project.observations.periods(project.decisions.last().period)
            project.observations.read(periods[-3])
            project.observations.span()
            project.observations.earliest_change(revision - 1)
            project.beliefs.latest()
            project.runs.latest()
            return len(counted)

    assert 1000 < steps(3000) < 1.2 * steps(300)
