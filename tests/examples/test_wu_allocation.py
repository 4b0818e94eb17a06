import cutbank
from examples import wu_allocation
from examples.command import run


def test_each_attitude_brackets_its_extensive_form(tmp_path):
    ((_, table),) = wu_allocation.study(tmp_path, quick=True)

    for attitude in wu_allocation.ATTITUDES:
        exact = cutbank.solve_extensive(wu_allocation.allocation(3, attitude)).value
        lower, upper = table.loc[attitude, ["lower_bound", "upper_bound"]]
        assert lower - 1e-7 <= exact <= upper + 1e-7
        assert upper - lower <= 1e-4 * upper
    assert table.loc["neutral", "lower_bound"] > table.loc["strong", "upper_bound"] > table.loc["mild", "upper_bound"]


def test_the_command_prints_the_tables(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["wu_allocation", "--quick"])
    run(wu_allocation.study, wu_allocation.__doc__, needs_data=False)

    title, _, *rows = capsys.readouterr().out.strip().splitlines()
    assert title.startswith("3 stages of 10 outcomes")
    assert tuple(row.split()[0] for row in rows) == wu_allocation.ATTITUDES
