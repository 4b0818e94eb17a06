import csv
import io

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from cutbank.cli.read import read
from cutbank.errors import InputError
from cutbank.ingest import csv_text, plain


def run(*arguments):
    app = typer.Typer()
    app.command()(read)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1", "\t=1+1", "\r=1+1", "a;=1+1"])
@pytest.mark.parametrize("separator", [",", ";"])
def test_no_text_becomes_a_formula(name, separator):
    text = csv_text(pd.DataFrame({name: [name]}, index=[name]))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.strip().startswith(("=", "+", "-", "@"))]


def test_numbers_stay_exact_numbers():
    frame = pd.DataFrame({"x": [-0.1 - 0.2, np.nan, 3.0], "n": [-1, 2, 3], "t": ["a,b", None, "-5"]})
    assert csv_text(frame) == 'x,n,t\n-0.30000000000000004,-1,"a,b"\n,2,\n3,3,-5\n'


def test_plain_spells_out_control_characters():
    assert plain("a\x1b[2J\u202eé\r\n") == "a\\x1b[2J\\u202eé\\r\n"


def test_the_command_prints_csv_and_keeps_notes_apart(save):
    result = run(save("when;=a;b;c\n202002;2,5;x;1\n202001;-;y;2\n"))
    assert result.stdout == "time,'=a,c\n2020-01,,2\n2020-02,2.5,1\n"
    assert '"b"' in result.stderr


def test_the_command_reads_its_own_output(save):
    path = save("t,a,b\n01/02/2021 14:00,1,2\n")
    first = run(path, "--date-order", "dmy", "--timezone", "Europe/Oslo", "--columns", "b, a").stdout
    assert first == "time_utc,b,a\n2021-02-01T13:00,2,1\n"
    assert run(save(first), "--timezone", "Europe/Oslo").stdout == first


@pytest.mark.parametrize("flag", ["encoding", "separator", "decimal", "date_order", "timezone"])
def test_a_bad_flag_is_named(flag):
    with pytest.raises(InputError, match="--" + flag.replace("_", "-")):
        run("data.csv", "--" + flag.replace("_", "-"), "nonsense")
