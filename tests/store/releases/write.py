"""Write this release's fixture with the real commands: `python -m tests.store.releases.write`.

The folder of a version that has been released is never written again.
"""

import getpass
import lzma
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from tests.scheduler.small import HMM, PORTFOLIO_MODEL, START, TANK, TANK_MODEL, fuel, returns, write

DATABASE = "sqlite:///../cutbank.db"
DATA = {"start": START, "frequency": "month"}
HARD_END = """
def build(stage, holding_cost, last):
    level = stage.state("level", lower=0, upper=30)
    buy = stage.control("buy", upper=18)
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    if last:
        stage.constraint(level.outgoing >= 12, "reserve")
    stage.objective(stage.noise("price") * buy + holding_cost * level.outgoing)
"""
FIXED_PRICE = """
def build(stage, holding_cost):
    level = stage.state("level", lower=0, upper=30)
    buy = stage.control("buy")
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    stage.objective(2.5 * buy + holding_cost * level.outgoing)
"""
SET_UP = """
def build(stage, holding_cost):
    level = stage.state("level", lower=0, upper=30)
    ordered = stage.control("ordered", upper=1, integer=True)
    buy = stage.control("buy")
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    stage.constraint(buy <= 45 * ordered, "order")
    stage.objective(ordered + stage.noise("price") * buy + holding_cost * level.outgoing)
"""
FORECASTS = {"depot": "month,member,demand\n2020-04,low,8\n2020-04,high,12\n2020-05,low,9\n2020-05,high,11\n"}

TANKS = {
    "tank": (TANK, {"process": HMM, "risk": {"measure": "cvar(tail=0.5, weight=0.5)"}}),
    "depot": (
        HARD_END,
        {"process": {"kind": "lattice", "nodes": 3, "follow_level": False}, "answers": {"paths": 10, "levels": 3}},
    ),
    "lagged": (
        FIXED_PRICE,
        {
            "process": {"kind": "autoregressive", "order": 1, "samples": 4},
            "training": {"bounds": "sampled", "gap": 0.02},
        },
    ),
    "orders": (
        SET_UP,
        {
            "model": TANK_MODEL | {"periodic": True, "discount": 0.7},
            "process": {"kind": "independent", "samples": 4},
            "training": {"integers": "today", "gap": 0.01},
        },
    ),
    "paths": (TANK, {"process": {"kind": "kernel", "trajectories": 5}}),
    "hidden": (TANK, {"process": HMM | {"belief": "planned"}, "training": {"gap": 0.01}}),
}
"""Between them, these store every kind of process, cut, certificate and answer."""


def cutbank(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CUTBANK_")}
    subprocess.run([sys.executable, "-m", "cutbank", *arguments], cwd=folder, env=environment, check=True)


def live_through(folder, data, correction, reached, forecast=None):
    """Five decisions, with a record and a correction after the second, and a refit at the fourth."""
    data.loc[:"2020-05"].to_csv(folder / "history.csv")
    data.loc[["2020-06"]].to_csv(folder / "next.csv")
    (folder / "correction.csv").write_text(correction)
    cutbank(folder, "ingest", "history.csv")
    cutbank(folder, "run", "--until", "2020-02")
    cutbank(folder, "record", "2020-02", *reached)
    cutbank(folder, "ingest", "--overwrite", "correction.csv")
    if forecast:
        (folder / "forecast.csv").write_text(forecast)
        cutbank(folder, "forecast", "forecast.csv")
        (folder / "forecast.csv").unlink()
    cutbank(folder, "run")
    cutbank(folder, "backtest", "--from", "2020-04", "--baselines", "mean_forecast")
    (folder / "history.csv").unlink()
    (folder / "correction.csv").unlink()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for name, (model, tables) in TANKS.items():
            process = tables["process"] | {"refit_every": 3}
            folder = write(root / name, DATABASE, data=DATA, **tables | {"process": process})
            (folder / "tank.py").write_text(model.lstrip())
            live_through(folder, fuel(), "month,price\n2020-01,2.5\n", ["level=7", "buy=3"], FORECASTS.get(name))
        process, risk = HMM | {"refit_every": 3}, {"regimes": "total_variation(radius=0.1)"}
        fund = write(root / "fund", DATABASE, data=DATA, model=PORTFOLIO_MODEL, process=process, risk=risk)
        (fund / "tank.py").unlink()
        live_through(fund, returns(), "month,stocks\n2020-01,0.01\n", ["cash=0.2"])

        cutbank(root / "tank", "db", "prune")  # which also clears the file's free pages
        cutbank(root / "tank", "db", "backup", "../backup.db")
        content = (root / "backup.db").read_bytes()
        for private in (scratch, sys.prefix, str(Path.home()), socket.gethostname(), getpass.getuser()):
            if private.encode() in content:
                raise SystemExit(f"the database holds {private!r}")

        target = Path(__file__).with_name(version("cutbank"))
        shutil.rmtree(target, ignore_errors=True)
        for name in (*TANKS, "fund"):
            shutil.copytree(root / name, target / name)
        (target / "cutbank.db.xz").write_bytes(lzma.compress(content))


if __name__ == "__main__":
    main()
