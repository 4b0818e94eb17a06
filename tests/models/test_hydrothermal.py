import numpy as np
import pytest

from cutbank.errors import InputError
from cutbank.ingest import read_table
from cutbank.models.power_system import read_power_system
from cutbank.trainer.exact.extensive import solve_extensive
from tests.models.bounds import closes_on
from tests.models.chains import SHARED, chain, plan_of, planner_of

MONTHS = ["Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep"]
TABLES = {
    "demand": "month,hill,city\n" + "".join(f"{month},10,{100 if month == 'Jan' else 60}\n" for month in MONTHS),
    "hydro": ",UB,INITIAL\nStoredEnergy_hill,80,30\nhydro_hill,70,0\n",
    "thermal_hill": "plant,LB,UB,OBJ\nnone,0,0,0\n",
    "thermal_city": "plant,LB,UB,OBJ\ncoal,5,20,3\ngas,0,25,7\n",
    "deficit": "tier,OBJ,DEPTH\nlight,50,0.1\ndeep,200,0.9\n",
    "exchange": ",hill,city,hub\nhill,0,10,25\ncity,0,0,0\nhub,0,99,0\n",
    "exchange_cost": ",hill,city,hub\nhill,0,1,0.25\ncity,0,0,0\nhub,0,0.25,0\n",
}


def system(folder, changes=(), **keys):
    for name, text in (TABLES | dict(changes)).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
    return planner_of("hydrothermal", ["inflow_hill"], folder=folder, tables=".", **keys)


def test_one_month_by_hand(tmp_path):
    solution = solve_extensive(plan_of(system(tmp_path, stages=1), None, {"inflow_hill": 40}).problem)
    # January's 100: 35 over the lines, 45 thermal, 10 of light deficit and 10 of deep.
    assert solution.value == pytest.approx(10 * 1 + 25 * 0.5 + 20 * 3 + 25 * 7 + 10 * 50 + 10 * 200)
    assert solution.decision["stored_hill"] == pytest.approx(25)


def test_headers_may_be_in_any_letter_case(tmp_path):
    (tmp_path / "upper").mkdir(), (tmp_path / "lower").mkdir()
    lower = {"hydro": TABLES["hydro"].replace("UB", "ub").replace("INITIAL", "Initial")}
    assert lower["hydro"] != TABLES["hydro"]
    system(tmp_path / "upper"), system(tmp_path / "lower", lower)
    assert read_power_system(tmp_path / "lower", read_table) == read_power_system(tmp_path / "upper", read_table)


def test_training_closes_on_the_extensive_form(tmp_path):
    planner = system(tmp_path, stages=4, discount=0.95, measure="cvar(tail=0.3, weight=0.5)")
    process = chain(["inflow_hill"], [[[5], [20]], [[30], [60]]], [[0.8, 0.2], [0.3, 0.7]])
    problem = plan_of(planner, process, {"inflow_hill": 15}, period="2020-11", belief=(1, 0)).problem
    closes_on(problem, solve_extensive(problem).value)


@pytest.mark.skipif(not (SHARED / "data/hydro/brazil").is_dir(), reason="the Brazilian tables are not distributed")
def test_the_brazilian_tables_untouched():
    folder, names = SHARED / "data/hydro/brazil", [f"inflow_{region}" for region in range(4)]
    years = np.dstack([np.genfromtxt(folder / f"hist_{r}.csv", delimiter=";", skip_header=1)[:, 1:] for r in range(4)])
    years = years[~np.isnan(years).any(axis=(1, 2))]
    assert len(years) == 82
    planner = planner_of("hydrothermal", names, tables=str(folder), stages=3, discount=0.9906)
    today = dict(zip(names, (55899.53854, 7237.840244, 14156.975, 10551.62268), strict=True))
    problem = plan_of(planner, chain(names, years.transpose(1, 0, 2)[:, None]), today).problem
    closes_on(problem, 767743.2469551828, gap=1e-5)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "thermal_city",
            "coal,5,20",
            "coal,25,20",
            r"thermal_city.csv, row 'coal', column 'UB': 20 must be at least 25",
        ),
        ("thermal_city", "OBJ", "cost", r"thermal_city.csv: there is no column 'OBJ'"),
        ("thermal_city", "gas", "coal", r"thermal_city.csv, row 'coal': each row needs a label of its own"),
        ("thermal_city", "25,7", "lots,7", r"thermal_city.csv.*3.*UB"),
        ("hydro", "80,30", "80,90", r"hydro.csv, row 'StoredEnergy_hill', column 'INITIAL': 90 must be at most 80"),
        ("hydro", "hydro_hill,70,0\n", "", r"hydro.csv: there is no row 'hydro_hill'"),
        ("hydro", "hydro_hill", "hydro_hil", r"hydro.csv, row 'hydro_hil'"),
        ("demand", "Feb,10", "Feb,-10", r"demand.csv, row 'Feb', column 'hill'"),
        ("demand", "Feb,10,60\n", "", r"demand.csv has 11 rows"),
        ("demand", "Feb", "Fev", r"demand.csv: cannot tell which month"),
        ("deficit", "0.9", "90", r"deficit.csv, row 'deep', column 'DEPTH'"),
        ("exchange", "hub,0,99,0\n", "", r"exchange.csv: 'hub' needs both a row and a column"),
        ("exchange_cost", "0,1,", "0,-1,", r"exchange_cost.csv, row 'hill', column 'city'"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        system(tmp_path, {name: TABLES[name].replace(old, new)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"thermal_city": None}, "thermal_city.csv is missing"), ({"thermal_town": "x"}, "has no such region")],
)
def test_no_plants_are_lost_to_a_misnamed_file(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        system(tmp_path, changes)


@pytest.mark.parametrize("seed", range(4))
def test_planned_beliefs_close_on_the_extensive_form(tmp_path, seed):
    """Outcomes that all but reveal the regime give beliefs near a corner, beside costs that span five orders."""
    rng = np.random.default_rng(seed)
    inflows = np.sort(rng.uniform(2, 70, (2, 2, 1)), axis=None).reshape(2, 2, 1)
    weights = np.array([[1, 1, 1e-3, 1e-9], [1e-12, 1e-4, 1, 1]]) * rng.uniform(0.5, 1, (2, 4))
    weights /= weights.sum(axis=1, keepdims=True)
    process = chain(["inflow_hill"], inflows, [[0.9, 0.1], [0.2, 0.8]], belief="planned", weights=weights)
    planner = system(tmp_path, stages=5, discount=0.99)
    problem = plan_of(planner, process, {"inflow_hill": 15}, period="2020-11", belief=(0.3, 0.7)).problem
    assert problem.hidden
    closes_on(problem, solve_extensive(problem).value)
