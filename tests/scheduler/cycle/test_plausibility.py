import json
import sys

import numpy as np
import pytest

import cutbank
from cutbank.cli import main
from cutbank.errors import InputError
from tests.scheduler.small import HMM, START, essence, fuel, make

HOLD = {"start": START, "implausible": "hold"}
LISTEN = "import sys; open('told', 'a').write(sys.stdin.read())"


def wild(factor=1000.0, periods=("2020-02",)):
    frame = fuel().loc[:"2020-03"]
    frame.loc[list(periods), "price"] *= factor
    return frame


def run(folder, capsys):
    """The exit status, the output, the last thing that the hook was told, and the metrics."""
    status = main(["-C", str(folder), "run", "--until", "2020-02"])
    told = json.loads((folder / "told").read_text().splitlines()[-1])
    return status, capsys.readouterr(), told, (folder / "p.prom").read_text()


@pytest.mark.parametrize("mode", ["warn", "hold"])
def test_a_wild_price_is_flagged_in_the_output_the_hook_and_the_metrics(mode, tmp_path, capsys):
    notify = {"command": [sys.executable, "-S", "-c", LISTEN], "metrics": "p.prom"}
    make(folder := tmp_path / "p", None, wild(), data=HOLD | {"implausible": mode}, notify=notify).close()
    status, printed, told, metrics = run(folder, capsys)
    assert "implausible: 'price' is 2" in printed.err
    assert (told["period"], told["implausible"]) == ("2020-02", ["price"])
    assert 'cutbank_observations_implausible{project="p"} 1\n' in metrics
    assert (status, told["event"], "2020-02" in printed.out) == (
        (0, "decision", True) if mode == "warn" else (2, "failure", False)
    )
    if mode == "hold":
        assert main(["-C", str(folder), "accept", "2020-02"]) == 0
        status, printed, told, _ = run(folder, capsys)
        assert (status, told["event"], told["implausible"]) == (0, "decision", ["price"])
        assert "implausible data: price" in printed.out


def test_a_correction_leaves_no_trace_of_the_held_value(tmp_path):
    process = HMM | {"refit_every": 1}
    with make(tmp_path / "p", None, wild(0.001), data=HOLD, process=process) as project:
        for call in (project.run, project.train):
            with pytest.raises(InputError, match="2020-02 is held back"):
                call()
        project.ingest(wild(1), overwrite=True)
        project.run("2020-02")
        with make(tmp_path / "clean", None, wild(1), data=HOLD, process=process) as clean:
            assert essence(project.decisions()) == essence(clean.run("2020-02").decisions)


def test_a_go_ahead_is_for_those_values_and_that_period_alone(tmp_path):
    with make(tmp_path / "p", None, wild(periods=("2020-02", "2020-03")), data=HOLD) as project:
        assert project.accept("2020-01") == []
        project.accept("2020-02")
        project.ingest(wild(2000, ("2020-02", "2020-03")), overwrite=True)
        with pytest.raises(InputError, match="2020-02 is held back"):
            project.run()
        project.accept("2020-02")
        with pytest.raises(InputError, match="2020-03 is held back"):
            project.run()
        assert len(cutbank.backtest(project, baselines=[]).policy.decisions) == 3


def test_heavy_tails_and_rare_outages_are_not_flagged(tmp_path):
    from cutbank.scheduler.cycle.as_of import DataAsOf
    from cutbank.scheduler.cycle.plausibility import implausible_in

    frame, rng = fuel(), np.random.default_rng(0)
    frame = frame.assign(
        flood=rng.lognormal(0, 0.8, 96), gain=rng.standard_t(4, 96), outage=500.0 * (rng.random(96) < 0.04)
    )
    with make(tmp_path / "p", None, frame) as project:
        stored = project.records().observations
        assert not [
            each for at in frame.index[24:] for each in implausible_in(DataAsOf(stored, "month", at, 1), list(frame))
        ]
