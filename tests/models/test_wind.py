import numpy as np
import pytest

from cutbank.errors import InputError
from cutbank.models.wind import HOURS, PRICES, WINDS
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from tests.models.bounds import closes_on
from tests.models.chains import chain, plan_of, planner_of
from tests.models.trees import wind_profit

NAMES = PRICES + WINDS
STORE = {"capacity": 6.0, "leakage": 0.02, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
STATE = {f"commit_{hour}": 5.0 for hour in HOURS} | {"stored_1": 2.0}
TRANSITION = [[0.7, 0.3], [0.4, 0.6]]


def days(*shape, seed=0):
    """Prices that are often negative, and winds that sometimes are."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(20, 20, (*shape, 24)), rng.normal(5, 3, (*shape, 24))], axis=-1)


TODAY, YESTERDAY = (dict(zip(NAMES, day, strict=True)) for day in days(2, seed=1).tolist())


def process_of(kind):
    if kind == "kernel":
        history = History(NAMES, "day", "2020-01-01", days(20))
        return load_process(fit_process(history, ProcessSpec(kind="kernel", length=2, trajectories=3, components=2)))
    if kind == "independent":
        return chain(NAMES, days(1, 3), frequency="day")
    return chain(NAMES, days(2, 2), TRANSITION, frequency="day")


def wind_plan(process, **keys):
    planner = planner_of("wind", NAMES, frequency="day", max_commitment=8, stores=[STORE], **({"stages": 2} | keys))
    belief = [0.2, 0.8] if len(process.fit.arrays.get("transition", ())) == 2 else [1.0]
    return plan_of(planner, process, TODAY, period="2020-01-20", belief=belief, state=STATE, previous=YESTERDAY)


def exact(plan, radius=0.0):
    today, yesterday = list(TODAY.values()), list(YESTERDAY.values())
    return wind_profit(plan.lattice, today, yesterday, [5.0] * 24, 2.0, most=8, store=STORE, radius=radius)


@pytest.mark.parametrize("kind", ["kernel", "independent", "hmm"])
@pytest.mark.parametrize("radius", [0, 0.2])
def test_the_plan_is_the_papers_problem(kind, radius):
    plan = wind_plan(process_of(kind), stages=3 if kind == "kernel" else 2, regimes=f"total_variation(radius={radius})")
    solution = solve_extensive(plan.problem)
    assert solution.value == pytest.approx(exact(plan, radius), rel=1e-7)
    assert all(solution.decision[f"commit_{hour}"] == 0 for hour in HOURS if TODAY[f"price_{hour}"] < 0)


@pytest.mark.parametrize("kind", ["kernel", "hmm"])
def test_training_closes_on_it(kind):
    plan = wind_plan(process_of(kind))
    closes_on(plan.problem, exact(plan), gap=0.02)


def test_planned_beliefs_that_an_outcome_reveals_match_seen_regimes():
    revealing = [[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]]
    hidden = wind_plan(chain(NAMES, days(2, 2), TRANSITION, belief="planned", weights=revealing, frequency="day"))
    seen = wind_plan(chain(NAMES, days(2, 2), TRANSITION, belief="posterior", frequency="day"))
    assert solve_extensive(hidden.problem).value == pytest.approx(exact(seen), rel=1e-7)


def test_a_shortfall_is_charged_at_yesterdays_price_and_never_rewarded():
    planner = planner_of("wind", NAMES, frequency="day", max_commitment=8, stores=[])
    decision = dict.fromkeys([f"{name}_{hour}" for name in ("commit", "shortfall") for hour in HOURS], 0.0)
    state = {f"commit_{hour}": 5.0 for hour in HOURS}
    situation = Situation("2020-01-20", TODAY | {"price_02": 7}, state, YESTERDAY | {"price_00": 30, "price_01": -9})
    assert planner.realised(situation, decision | {"shortfall_00": 1, "shortfall_01": 4, "commit_02": 3}) == 21 - 60


def test_yesterdays_prices_are_needed_only_once_something_is_committed():
    planner = planner_of("wind", NAMES, frequency="day", max_commitment=8, stores=[STORE])
    assert plan_of(planner, process_of("kernel"), TODAY, period="2020-01-20").problem.first
    with pytest.raises(InputError, match=r"cannot decide 2020-01-20.*'price_00'.*missing in 2020-01-19"):
        plan_of(planner, process_of("kernel"), TODAY, period="2020-01-20", state=STATE)


def test_too_many_pairs_are_refused_with_a_remedy():
    with pytest.raises(InputError, match="lower `stages`, or `samples`"):
        wind_plan(chain(NAMES, days(1, 800), frequency="day"), stages=3)
