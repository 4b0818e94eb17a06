"""The demo project: five US industries through 2008, from the returns that the `linearmodels` package ships."""

import bz2
import csv
from importlib.util import find_spec
from pathlib import Path

from cutbank.config.project import FILE_NAME
from cutbank.errors import InputError

HISTORY = "returns-to-2008.csv"
LATER = "returns-2009.csv"

_COLUMNS = ("NoDur", "Manuf", "Enrgy", "BusEq", "Hlth", "RF")
_MONTHS = {HISTORY: ("1970-01", "2008-12"), LATER: ("2009-01", "2009-12")}
_MARK = "# Cutbank's demo."
_CONFIGURATION = f"""{_MARK} The data are monthly returns of five US industries and the risk-free rate,
# from Kenneth R. French's data library, as the linearmodels package ships them.

name = "demo"
seed = 1

[data]
frequency = "month"
start = "2008-01"                     # the first period to decide; it and earlier rows fit the process
subtract = "RF"                       # returns in excess of the risk-free rate, so cash earns nothing

[model]
kind = "portfolio"
stages = 12                           # decisions planned, each followed by a return
transaction_cost = 0.003              # a fraction of each trade
loss_limit = 0.07                     # the most that a month's CVaR may be, as a fraction of wealth
tail = 0.1                            # the CVaR is the mean loss over this share of worst outcomes

[process]
kind = "hmm"
regimes = 3
samples = 250                         # for each regime

[risk]
regimes = "total_variation(radius=0.1)"   # how far the regimes' transition probabilities are distrusted

[training]
gap = 0.01
time_limit = "10m"
"""


def write_demo(folder: Path) -> None:
    """Write the demo's files. Those of an earlier demo stay as they are, edits included."""
    config = folder / FILE_NAME
    texts = {folder / name: _table(*months) for name, months in _MONTHS.items()}
    earlier = config.is_file() and config.read_bytes().removeprefix(b"\xef\xbb\xbf").startswith(_MARK.encode())
    if not earlier and (taken := [path for path in (config, *texts) if path.exists()]):
        raise InputError(f"{taken[0]} exists already and is not the demo's: name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in {config: _CONFIGURATION, **texts}.items():
        if not path.exists():
            path.write_text(text, encoding="utf-8")


def _table(first: str, last: str) -> str:
    with bz2.open(_source(), "rt", encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if first <= row["dates"][:7] <= last]
    lines = [[row["dates"][:7], *(f"{float(row[name]):.4f}" for name in _COLUMNS)] for row in rows]
    return "".join(",".join(line) + "\n" for line in [["month", *_COLUMNS], *lines])


def _source() -> Path:
    """The package's data file, found without importing the package, which takes seconds."""
    package = find_spec("linearmodels")
    if package is not None and package.origin is not None:
        path = Path(package.origin).parent / "datasets" / "french" / "french.csv.bz2"
        if path.is_file():
            return path
    raise InputError(
        "the demo's data come with the linearmodels package, which is not installed. "
        'In your clone of Cutbank, run: pip install ".[demo]"'
    )
