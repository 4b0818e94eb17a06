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

from tests.scheduler.small import HMM, PORTFOLIO_MODEL, START, fuel, returns, write

DATABASE = "sqlite:///../cutbank.db"
DATA = {"start": START, "frequency": "month"}


def cutbank(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CUTBANK_")}
    subprocess.run([sys.executable, "-m", "cutbank", *arguments], cwd=folder, env=environment, check=True)


def live_through(folder, data, correction, reached):
    """Five decisions, with a record and a correction after the second, and a refit at the fourth."""
    data.loc[:"2020-05"].to_csv(folder / "history.csv")
    data.loc[["2020-06"]].to_csv(folder / "next.csv")
    (folder / "correction.csv").write_text(correction)
    cutbank(folder, "ingest", "history.csv")
    cutbank(folder, "run", "--until", "2020-02")
    cutbank(folder, "record", "2020-02", *reached)
    cutbank(folder, "ingest", "--overwrite", "correction.csv")
    cutbank(folder, "run")
    cutbank(folder, "backtest", "--from", "2020-04", "--baselines", "mean_forecast")
    (folder / "history.csv").unlink()
    (folder / "correction.csv").unlink()


def main():
    process = HMM | {"refit_every": 3}
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        risk = {"measure": "cvar(tail=0.5, weight=0.5)"}
        tank = write(root / "tank", DATABASE, data=DATA, process=process, risk=risk)
        (tank / "tank.py").write_text((tank / "tank.py").read_text().lstrip())
        live_through(tank, fuel(), "month,price\n2020-01,2.5\n", ["level=7", "buy=3"])
        risk = {"regimes": "total_variation(radius=0.1)"}
        fund = write(root / "fund", DATABASE, data=DATA, model=PORTFOLIO_MODEL, process=process, risk=risk)
        (fund / "tank.py").unlink()
        live_through(fund, returns(), "month,stocks\n2020-01,0.01\n", ["cash=0.2"])

        cutbank(tank, "db", "prune")  # which also clears the file's free pages
        cutbank(tank, "db", "backup", "../backup.db")
        content = (root / "backup.db").read_bytes()
        for private in (scratch, sys.prefix, str(Path.home()), socket.gethostname(), getpass.getuser()):
            if private.encode() in content:
                raise SystemExit(f"the database holds {private!r}")

        target = Path(__file__).with_name(version("cutbank"))
        shutil.rmtree(target, ignore_errors=True)
        for folder in (tank, fund):
            shutil.copytree(folder, target / folder.name)
        (target / "cutbank.db.xz").write_bytes(lzma.compress(content))


if __name__ == "__main__":
    main()
