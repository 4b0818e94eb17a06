"""Every row and column of a hydrothermal model's tables is used, refused or reported."""

import functools
from pathlib import Path

import pytest

from cutbank.config.project import parse_config
from cutbank.errors import InputError
from cutbank.ingest.layouts.static import read_model_table
from cutbank.models.power_system import read_power_system
from cutbank.scheduler.cycle.inputs import make_planner

PLANTS = "plant,LB,UB,OBJ\nnuclear,150,200,20\ncoal,0,200,60\noil,0,150,250\n"
TABLES = {
    "demand.csv": "month,north,south\nall,500,900\n",
    "hydro.csv": "name,UB,INITIAL\nStoredEnergy_north,3000,1200\nStoredEnergy_south,800,400\n"
    "hydro_north,900,0\nhydro_south,500,0\n",
    "thermal_north.csv": "plant,LB,UB,OBJ\ngas,0,100,90\n",
    "thermal_south.csv": PLANTS,
    "deficit.csv": "tier,OBJ,DEPTH\nall,1000,1\n",
    "exchange.csv": "from,north,south\nnorth,0,400\nsouth,250,0\n",
}


def sample(name):
    return (Path(__file__).parent / "samples" / f"table_{name}.csv").read_text()


@pytest.fixture
def system(tmp_path_factory, caplog):
    """The system with some tables changed, and the notes on it."""
    caplog.set_level("INFO", "cutbank")

    def system(changes=(), decimal=None):
        folder = tmp_path_factory.mktemp("tables")
        for name, text in (TABLES | dict(changes)).items():
            if text is not None:
                (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        caplog.clear()
        return read_power_system(folder, functools.partial(read_model_table, decimal=decimal)), caplog.messages

    return system


@pytest.mark.parametrize(
    ("name", "text", "decimal", "note"),
    [
        ("hydro.csv", sample("blank_initial"), None, None),
        ("exchange.csv", sample("blank_diagonal"), None, None),
        ("exchange.csv", "from,North,SOUTH\nNORTH,-,400\nSouth,250\n", None, None),
        ("hydro.csv", ",Values,\n" + sample("blank_initial"), None, None),
        ("hydro.csv", TABLES["hydro.csv"].upper(), None, None),
        ("hydro.csv", sample("quoted_thousands"), ".", "decimal point"),
        ("hydro.csv", sample("semicolon_thousands"), ",", "decimal comma"),
        (
            "hydro.csv",
            sample("blank_initial").replace("name,", "name,LB,").replace("th,", "th,5,"),
            None,
            "column 'LB'",
        ),
        ("hydro.csv", TABLES["hydro.csv"] + "inflow_north,,\n", None, "row 'inflow_north'"),
        ("deficit.csv", "tier,OBJ,DEPTH,why\nall,1000,1.0,law\n", ",", '"why"'),
        ("thermal_south.csv", sample("unused_column_gap"), None, "column 'built'"),
        ("thermal_south.csv", sample("total_row"), None, '"Total south"'),
        ("thermal_south.csv", PLANTS + "Total,150,550,\n", None, '"Total 150 550"'),
        ("thermal_south.csv", PLANTS + ",150,550,110\n", None, "line 5"),
        ("thermal_south.csv", PLANTS + "Average,50,183.3,110\n", None, '"Average"'),
        ("thermal_south.csv", PLANTS.replace("oil", "Subtotal,150,400,\noil"), None, '"Subtotal"'),
        ("thermal_south.csv", PLANTS + "# closed,0,70,80\n", None, "comment"),
        ("thermal_south.csv", PLANTS + "new gas,,,\n", None, '"new gas"'),
        ("thermal_south.csv", PLANTS.replace("plant", "#"), None, None),
        ("exchange_costs.csv", TABLES["exchange.csv"], None, "exchange_costs.csv: the model does not use"),
        ("exchange_cost.csv", "from,north,south,east\nnorth,,0,1\nsouth,0,,1\n", None, "column 'east'"),
    ],
    ids=range(21),
)
def test_the_same_system_with_a_note_on_what_is_left_out(system, name, text, decimal, note):
    read, notes = system({name: text}, decimal)
    assert (read, []) == system()
    assert [note in each for each in notes] == ([True] if note else [])


def test_files_may_be_named_in_any_letter_case(system):
    changes = {"thermal_south.csv": None, "Thermal_South.CSV": PLANTS, "deficit.csv": None}
    assert system(changes | {"DEFICIT.csv": TABLES["deficit.csv"]}) == system()


@pytest.mark.parametrize(
    ("text", "names", "note"),
    [
        (sample("hash_plant"), ["nuclear", "#2 coal", "oil"], None),
        (PLANTS + "Total Gas,0,70,80\n", ["nuclear", "coal", "oil", "Total Gas"], "is not the sum"),
        (PLANTS + "South,150,550,330\n", ["nuclear", "coal", "oil", "South"], "If it is their total"),
    ],
    ids=range(3),
)
def test_a_plant_is_not_lost_for_its_name(system, text, names, note):
    read, notes = system({"thermal_south.csv": text})
    assert [plant.name for plant in read.plants["south"]] == names
    assert [note in each for each in notes] == ([True] if note else [])


@pytest.mark.parametrize(("decimal", "noted"), [(None, True), (",", True), (".", False)])
def test_points_that_may_mark_thousands_are_noted(system, decimal, noted):
    read, notes = system({"hydro.csv": sample("points_note_lost")}, decimal)
    assert read.reservoirs["north"].capacity == 3
    assert ["points are read as decimal" in each and "--" not in each for each in notes] == [True] * noted


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("hydro.csv", sample("quoted_thousands"), r'For 3000 write it so, or set decimal = "point" under \[data\]'),
        ("hydro.csv", sample("semicolon_thousands"), r'For 3000 write it so, or set decimal = "comma" under \[data\]'),
        (
            "hydro.csv",
            TABLES["hydro.csv"].replace("1200", ""),
            "'StoredEnergy_north', column 'INITIAL': the number is missing",
        ),
        (
            "exchange.csv",
            TABLES["exchange.csv"].replace("400", ""),
            "row 'north', column 'south': the number is missing",
        ),
        ("thermal_south.csv", PLANTS.replace("60", "tbd"), "line 3.*Write a number"),
        (
            "thermal_south.csv",
            PLANTS.replace("coal", "Уголь").encode("cp1251"),
            "Save the table as a CSV file in UTF-8",
        ),
    ],
    ids=range(6),
)
def test_a_refusal_suggests_no_flag_that_a_table_cannot_take(system, name, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        system({name: text})
    assert " --" not in str(refusal.value)


@pytest.mark.parametrize("name", ["blank_initial", "semicolon_thousands"])
def test_a_project_reads_its_tables_in_this_way(tmp_path, name):
    for file, text in (TABLES | {"hydro.csv": sample(name)}).items():
        (tmp_path / file).write_text(text)
    table = {"name": "p", "data": {"decimal": "comma"}, "model": {"kind": "hydrothermal", "tables": "."}}
    planner = make_planner(parse_config(table, tmp_path), ["inflow_north", "inflow_south"])
    assert planner.model.initial_state == {"stored_north": 1200, "stored_south": 400}
