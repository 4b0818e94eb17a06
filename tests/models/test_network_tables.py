"""The tables of a hydro network as people write and save them, and their mistakes."""

import csv
import logging

import openpyxl
import pytest

from cutbank import InputError
from tests.models.chains import planner_of
from tests.models.networks import SMALL, network, stage_of

STATIONS = "station,from,to,node,capacity,specific_power\ndam,upper,sea,town,200,2\n"
BY_LOAD = {"nodes": "node,demand\ntown,load"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"junctions": "junction\nweir", "waterways": "from,to\nupper,weir\n\nweir,upper"},
            r"waterways.csv, line 4, column 'to': the water runs in a loop: .*weir > upper.*waterways.csv, line 2",
        ),
        ({"waterways": "from,to\nupper,upper"}, r"waterways.csv, line 2, .*loop: upper > upper"),
        ({"stations": STATIONS + "mill,uper,sea,town,5,1"}, r"stations.csv, line 3, column 'from': .*mean 'upper'"),
        ({"stations": STATIONS + "mill,upper,see,town,5,1"}, r"stations.csv, line 3, column 'to': .*mean 'sea'"),
        (
            {"stations": STATIONS + "mill,dry,sea,town,5,1", "junctions": "junction\ndry"},
            r"stations.csv, line 3, .*'mill' is on no river",
        ),
        ({"junctions": "junction,inflow\npit,river"}, r"junctions.csv, line 2: no station or waterway leaves 'pit'"),
        ({"thermal": "plant,node,capacity\ngas,twon,5"}, r"thermal.csv, line 2, column 'node': .*mean 'town'"),
        ({"lines": "from,to,capacity\ntown,city,5"}, r"lines.csv, line 2, column 'to': there is no node 'city'"),
        (
            {"thermal": "plant,node,capacity\nDam,town,5"},
            r"thermal.csv, line 2: the name 'Dam' is taken, in .*stations",
        ),
        ({"thermal": "plant,node,capacity\ngas,town,-5"}, r"thermal.csv, line 2, column 'capacity': -5 is not allowed"),
        ({"thermal": "plant,node,capacity\ngas,town,"}, r"thermal.csv, line 2, column 'capacity': the cell is empty"),
        ({"thermal": "plant,node,capacity\ngas,town,#REF!"}, r"thermal.csv, line 2, .*'#REF!' is not a number"),
        ({"thermal": "plant,node,capacity\ngas,town,5,6"}, r"thermal.csv, line 2, column 4: \"6\" has no heading"),
        ({"thermal": "plant,node,capacity,cots\ngas,town,5,6"}, r"thermal.csv, line 1: .*'cots'. Did you mean 'cost'"),
        ({"thermal": "plant,node\ngas,town"}, r"thermal.csv, line 1: the column 'capacity' is missing"),
        ({"thermal": "plant,node,capacity (GW)\ngas,town,5"}, r"thermal.csv, line 1, .*as MW, not GW"),
        ({"thermal": None, "thermals": SMALL["thermal"]}, r"thermals.csv: .*Did you mean 'thermal'"),
        ({"thermal": "plant,node,capacity\ngas,town,rain"}, r"thermal.csv, line 2, .*known = \[\"rain\"\]"),
        ({"lakes": "lake,max_storage,inflow\nupper,5,rivr"}, r"lakes.csv, line 2, column 'inflow': .*mean 'river'"),
        ({"lakes": "lake,max_storage,initial\nupper,5,6"}, r"lakes.csv, line 2, column 'initial': 6 is more than"),
        (
            {"waterways": "from,to,min_flow,max_flow\nupper,sea,5,4"},
            r"waterways.csv, line 2, .*least flow, 5, is above",
        ),
        ({"blocks": "block,share\npeak,0.3\nbase,0.6"}, r"blocks.csv, line 3: the blocks make 669.6 hours"),
        ({"end_values": "up_to,value\n5,10\n9,20"}, r"end_values.csv, line 3, column 'value': more water cannot"),
        ({"nodes": None}, r"has no table 'nodes'"),
        (BY_LOAD | {"load": "period,town\n2019-11,1\n2019-12,1"}, r"load.csv, line 3, .*no value for 2020-01"),
        (BY_LOAD | {"load": "period,town\n2019-12,1\n2020-02,1"}, r"load.csv, line 2, .*no value for 2020-01"),
        (BY_LOAD | {"load": "period,town\n2020-01,\n2020-02,1"}, r"load.csv, line 2, .*Fill in the cell"),
        (BY_LOAD | {"load": "period,town\n2020-01-01,1\n2020-01-15,2"}, r"load.csv, line 3, .*on line 2 already"),
        (BY_LOAD | {"load": "period,town\n01/02/2020,1"}, r"load.csv, line 2, column 'period': .*is no date"),
        (BY_LOAD | {"load": "period,town\n2020-13,1"}, r"load.csv, line 2, column 'period': .*is no date"),
        (BY_LOAD | {"load": "month,town\n0,1"}, r"load.csv, line 2, .*write 1 to 12"),
        (BY_LOAD | {"load": "month,town\n2,1"}, r"load.csv, line 2, .*no value for January"),
        (BY_LOAD | {"load": "week,town\n1,1"}, r"load.csv, line 1: the table goes by week"),
        (BY_LOAD | {"load": "month,town\n1,1\n2,many"}, r"load.csv, line 3, .*'many' is not a number"),
        (BY_LOAD | {"load": "month,towne\n1,1"}, r"nodes.csv, line 2, .*no series 'town'. Did you mean 'towne'"),
        (BY_LOAD | {"load": "month,block,town\n1,peak,1"}, r"load.csv, line 2, .*no load block 'peak'"),
    ],
)
def test_a_mistake_names_its_file_and_row(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        stage_of(network(tmp_path, **tables).model)


@pytest.mark.parametrize(
    "stations",
    [
        "\ufeffStation;From;To;Node;Capacity (MW);Specific power [MW/cumec]\r\ndam;UPPER;Sea;Town;200,0;2,00",
        "Ours\n\nname,from,to,node,capacity,specific_power,notes\n,,,,MW,,\n# old,1,2\ndam,upper,sea,town,200,2,x",
        "node\tspecific_power\tcapacity\tmax_spill\tto\tfrom\tstation\ntown\t2\t200\tna\tsea\tupper\tdam",
    ],
)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, stations):
    plain, saved = network(tmp_path / "a").model, network(tmp_path / "b", stations=stations).model
    assert stage_of(saved).address == stage_of(plain).address


def test_a_workbook_is_the_same_as_its_sheets_in_files(tmp_path):
    tables = SMALL | BY_LOAD | {"load": "period,town\n2020-01-01,150.125"}
    book = openpyxl.Workbook()
    book.active.title, book.active["A1"] = "Read me", "Our system"
    for title, text in tables.items():
        sheet = book.create_sheet(title.capitalize())
        for cells in csv.reader(text.splitlines()):
            sheet.append([float(cell) if cell.replace(".", "").isdigit() else cell for cell in cells])
    book.save(tmp_path / "system.xlsx")
    model = planner_of("hydro_network", ["river"], folder=tmp_path, tables="system.xlsx").model
    assert stage_of(model).address == stage_of(network(tmp_path, **tables).model).address
    book["Thermal"]["B2"] = "twon"
    book.save(tmp_path / "system.xlsx")
    with pytest.raises(InputError, match=r'system.xlsx, sheet "Thermal", row 2, column .node.'):
        planner_of("hydro_network", ["river"], folder=tmp_path, tables="system.xlsx")


def test_a_table_that_nothing_reads_is_noted(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "cutbank"):
        network(tmp_path, outages="month,dam\n1,5")
    assert "outages.csv: nothing reads this table" in caplog.text
