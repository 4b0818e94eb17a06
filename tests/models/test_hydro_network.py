"""Small systems whose optima follow by hand, and random ones beside an LP that is written here from the manual."""

import numpy as np
import pytest
from scipy.optimize import linprog

import cutbank
from cutbank.trainer.planning.model import Situation
from tests.models.chains import chain, plan_of
from tests.models.networks import SMALL, network, one_period, stage_of

HOURS = 31 * 24


def test_water_is_used_before_fuel_and_prices_are_by_the_mwh_and_the_hm3(tmp_path):
    decided = one_period(tmp_path, inflow=10)
    turbined = 10 + 100 / (0.0036 * HOURS)
    assert decided.values["turbined[dam]"] == pytest.approx(turbined)
    assert decided.objective == pytest.approx(50 * HOURS * (150 - 2 * turbined))
    assert decided.duals["demand[town]"] == pytest.approx(50)
    assert decided.marginal_values["stored_upper"] == pytest.approx(-50 * 2 / 0.0036)


def test_a_junction_cannot_move_water_between_blocks_but_a_pond_can(tmp_path):
    tables = {
        "blocks": "block,share\npeak,0.25\nbase,0.75",
        "nodes": "node,demand\ntown,load",
        "load": "month,block,town\n1,peak,100\n1,base,0",
        "lakes": "lake,max_storage,inflow\nupper,0,river",
    }
    assert one_period(tmp_path / "pond", inflow=10, **tables).objective == pytest.approx(50 * HOURS / 4 * 20)
    tables |= {"lakes": None, "junctions": "junction,inflow\nupper,river"}
    decided = one_period(tmp_path / "junction", inflow=10, **tables)
    assert decided.objective == pytest.approx(50 * HOURS / 4 * 80)
    assert (decided.duals["demand[town,peak]"], decided.duals["demand[town]"]) == pytest.approx((50, 12.5))


def test_a_soft_limit_is_paid_for_and_a_hard_one_is_not_broken(tmp_path):
    lakes = "lake,max_storage,inflow,min_outflow,min_outflow_cost\nupper,500,river,25,{}"
    paid = one_period(tmp_path / "soft", inflow=10, lakes=lakes.format(7))
    assert paid.objective == pytest.approx(HOURS * (50 * 130 + 7 * 15))
    with pytest.raises(cutbank.InfeasibleError):
        one_period(tmp_path / "hard", inflow=10, lakes=lakes.format(""))
    added = one_period(tmp_path / "added", inflow=10, lakes=lakes.format(""), keys={"added_water_cost": 900})
    assert added.objective == pytest.approx(HOURS * (50 * 100 + 900 * 15))


@pytest.mark.parametrize(("cost", "left"), [("", 60), (30_000, 60), (20_000, 0)])
def test_the_least_storage_is_kept_if_that_is_cheaper(tmp_path, cost, left):
    lakes = f"lake,max_storage,initial,inflow,min_storage,min_storage_cost\nupper,500,100,river,60,{cost}"
    assert one_period(tmp_path, inflow=0, lakes=lakes).state["stored_upper"] == pytest.approx(left)


def test_what_is_left_is_worth_the_energy_of_its_best_way_down(tmp_path):
    tables = {
        "stations": "station,from,to,node,capacity,specific_power\ndam,upper,weir,town,200,2\nlow,weir,sea,town,0,1",
        "junctions": "junction\nweir",
        "waterways": "from,to\nupper,sea",
        "end_values": "up_to,value\n25,40\n1000,10",
    }
    decided = one_period(tmp_path, inflow=0, **tables)
    assert decided.state["stored_upper"] == pytest.approx(25_000 * 0.0036 / 3)


def test_any_figure_may_be_a_known_column_even_in_a_product(tmp_path):
    tables = {
        "blocks": "block,hours\nall,length",
        "thermal": "plant,node,capacity,outage,heat_rate,fuel_price\ngas,town,200,out,rate,price",
        "lakes": "lake,max_storage,inflow\nupper,most,river",
    }
    known = {"length": 700.0, "out": 80.0, "rate": 8.0, "price": 5.0, "most": 0.0}
    planner = network(tmp_path, known=tuple(known), keys={"stages": 2}, **tables)
    forecasts = {"2020-02": {"price": {"": 7.0}}}
    situation = Situation("2020-01", {"river": 10.0, **known}, forecasts=forecasts, usual={0: known})
    plan = planner.plan(chain(("river",), [[[20.0]]]), np.ones(1), situation)
    assert cutbank.solve_extensive(plan.problem).value == pytest.approx(700 * (40 * 120 + 1000 * 10 + 56 * 110))
    assert plan.known.assumed.keys() == known.keys() - {"price"}


@pytest.mark.parametrize(
    ("table", "frequency", "expected"),
    [
        ("month,town\nJan,1\nfebruary,2", "month", {"2020-01": 1, "2031-02": 2}),
        ("town,month\n1,1.0\n2,02", "week", {"2019-12-30": 1, "2020-02-03": 2}),
        ("week,town\n1,1\n52,2", "week", {"2019-12-30": 1, "2020-12-28": 2}),
        ("weekday,town\nSat,1\nSunday,2", "day", {"2020-01-04": 1, "2020-01-05": 2}),
        ("date,town\n2020-01-01,1\n2020-02-01T00:00:00,2", "month", {"2020-01": 1, "2020-02": 2}),
        ("month,town\n2020-01,1\n2020-02,2", "week", {"2020-01-27": 1, "2020-02-03": 2, "2020-02-24": 2}),
        ("year,week,town\n2020,1,1\n2020,53,2", "week", {"2019-12-30": 1, "2020-12-28": 2}),
        (
            "period,until,town\n2020,,1\n2020-03,2020-05,2\n2020-04,,3",
            "month",
            {"2020-12": 1, "2020-05": 2, "2020-04": 3},
        ),
        ("period,town\n2020-01-01,1\n2020-01-01T07:00,2", "hour", {"2020-01-01T23:00": 1, "2020-01-01T07:00": 2}),
    ],
)
def test_a_series_is_read_by_season_or_by_date(tmp_path, table, frequency, expected):
    model = network(tmp_path, frequency=frequency, nodes="node,demand\ntown,load", load=table).model
    for period, demand in expected.items():
        stage = stage_of(model, period, frequency)
        hours = stage.coefficients(np.zeros(1))[stage.rows.index("demand[town]"), stage.columns.index("thermal[gas]")]
        assert stage.row_lower[stage.rows.index("demand[town]")] == demand * hours


def test_a_cycle_repeats_the_last_year_of_a_dated_table(tmp_path):
    load = "period,until,town\n2019,,100\n2020,,110\n2021-01,2021-02,120"
    keys = {"stages": 3, "periodic": True, "discount": 0.5}
    planner = network(
        tmp_path, keys=keys, nodes="node,demand\ntown,load", load=load, lakes=SMALL["lakes"].replace("100", "0")
    )
    plan = plan_of(planner, chain(("river",), [[[0.0]]]), {"river": 0.0}, period="2019-12")
    days = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    energy = [100 * 31, 110 * 31, 110 * 29] + [(120 if at % 12 < 2 else 110) * days[at % 12] for at in range(2, 60)]
    result = cutbank.train(plan.problem, gap=1e-7)[1]
    assert result.upper_bound == pytest.approx(sum(50 * 24 * each / 2**at for at, each in enumerate(energy)), rel=1e-6)


class Handwritten:
    """The manual's equations, with a variable for every flow in every block."""

    def __init__(self):
        self.costs, self.bounds, self.equal, self.at_least = [], [], [], []

    def variable(self, cost=0.0, lower=0.0, upper=None):
        self.costs.append(cost)
        self.bounds.append((lower, upper))
        return len(self.costs) - 1

    def optimum(self):
        def dense(rows):
            matrix = np.zeros((len(rows), len(self.costs)))
            for line, (terms, _) in zip(matrix, rows, strict=True):
                for variable, value in terms:
                    line[variable] += value
            return matrix, np.array([side for _, side in rows])

        above, sides = dense(self.at_least)
        return linprog(self.costs, -above, -sides, *dense(self.equal), self.bounds).fun


@pytest.mark.parametrize("seed", range(12))
def test_a_random_branching_system_costs_what_the_manual_says(tmp_path, seed):
    rng, lp, hours = np.random.default_rng(seed), Handwritten(), (HOURS * 0.25, HOURS * 0.75)
    places, nodes, blocks = [f"p{at}" for at in range(6)], ("a", "b"), (0, 1)
    water, power = ({(name, block): [] for name in names for block in blocks} for names in ([*places, "sea"], nodes))
    rows = {title: [] for title in ("lakes", "junctions", "stations", "waterways", "thermal", "lines", "losses")}

    def flow(source, target, block, most=None, least=0, cost=0.0):
        variable = lp.variable(upper=None if cost else most)
        water[source, block].append((variable, -1))
        water[target, block].append((variable, 1))
        if cost:
            lp.at_least.append(([(variable, -1), (lp.variable(cost * hours[block]), 1)], -most))
            lp.at_least.append(([(variable, 1), (lp.variable(2 * cost * hours[block]), 1)], least))
        return variable

    for at, place in enumerate(places):
        to, other = rng.choice([*places[at + 1 :], "sea"], 2)
        node, size, rate, spill, least, cost = rng.choice(nodes), *rng.integers(1, 30, 5)
        rows["stations"].append(f"s{at},{place},{to},{node},{size + 5},5,{rate / 20},{spill}")
        rows["waterways"].append(f"w{at},{place},{other},{least},{2 * cost},{least + 3},{cost}")
        for block in blocks:
            power[node, block].append((flow(place, to, block, size * 20 / rate), rate / 20))
            flow(place, to, block, spill)
            flow(place, other, block, least + 3, least, cost)
    for at, place in enumerate(places):
        share, most, initial = rng.integers(1, 5), *sorted(rng.integers(0, 60, 2), reverse=True)
        if at and rng.random() < 0.5:
            rows["junctions"].append(f"{place},river,{share}")
            lp.equal += [(water[place, block], -8 * share) for block in blocks]
            continue
        rows["lakes"].append(f"{place},river,{share},{most},{initial}")
        terms = [(each, 0.0036 * hours[block] * sign) for block in blocks for each, sign in water[place, block]]
        lp.equal.append(([*terms, (lp.variable(upper=most), -1)], -initial - 0.0036 * HOURS * 8 * share))
    demand = rng.integers(20, 120, (2, 2))
    for at, (node, other) in enumerate((nodes, nodes[::-1])):
        size, least, cost, line = rng.integers(5, 40, 4)
        rows["thermal"].append(f"t{at},{node},{size},{least},{cost},2,10,0.5,8")
        rows["lines"].append(f"l{at},{node},{other},{line},0.02,1")
        rows["losses"].append(f"l{at},10,0.1")
        for block in blocks:
            power[node, block].append((lp.variable((cost + 24) * hours[block], min(least, size), size), 1))
            for share, price in ((0.1, 100), (0.9, 400)):
                power[node, block].append((lp.variable(price * hours[block], 0, share * demand[at, block]), 1))
            for most, loss in ((min(line, 10), 0.02), (max(line - 10, 0), 0.1)):
                power[node, block].append((sent := lp.variable(hours[block], 0, most), -1 - loss / 2))
                power[other, block].append((sent, 1 - loss / 2))
    lp.at_least += [(power[node, block], demand[at, block] - 3) for at, node in enumerate(nodes) for block in blocks]
    headings = {
        "lakes": "lake,inflow,inflow_factor,max_storage,initial",
        "junctions": "junction,inflow,inflow_factor",
        "stations": "station,from,to,node,capacity,outage,specific_power,max_spill",
        "waterways": "waterway,from,to,min_flow,min_flow_cost,max_flow,max_flow_cost",
        "thermal": "plant,node,capacity,min_output,cost,heat_rate,fuel_price,emissions,carbon_price",
        "lines": "line,from,to,capacity,loss,cost",
        "losses": "line,above,loss",
    }
    tables = {title: "\n".join([headings[title], *rows[title]]) for title in rows} | {
        "blocks": "block,share\npeak,25%\nbase,75%",
        "nodes": "node,demand,other_supply\na,load,3\nb,load,3",
        "load": "month,block,a,b\n1,peak,{},{}\n1,base,{},{}".format(*demand.T.ravel()),
        "unserved": "share,cost\n0.1,100\n0.9,400",
    }
    assert one_period(tmp_path, inflow=8, **tables).objective == pytest.approx(lp.optimum(), rel=1e-8)
