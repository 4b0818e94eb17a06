"""Small projects that decide a period in a fraction of a second."""

import json

import numpy as np
import pandas as pd

from cutbank.scheduler.project import open_project

TANK = """
def build(stage, holding_cost):
    level = stage.state("level", lower=0, upper=30)
    buy = stage.control("buy")
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    stage.objective(stage.noise("price") * buy + holding_cost * level.outgoing)
"""
TANK_MODEL = {"kind": "tank.py:build", "stages": 3, "holding_cost": 0.1, "initial": {"level": 5}}
PORTFOLIO_MODEL = {"kind": "portfolio", "stages": 2, "transaction_cost": 0.002, "loss_limit": 0.03, "tail": 0.25}
HMM = {"kind": "hmm", "regimes": 2, "samples": 4, "restarts": 2}
START = "2020-01"


def _spells(seed):
    """Months from 2013 to 2020, each calm (0) or wild (1), and a generator to draw their values with."""
    rng = np.random.default_rng(seed)
    months = pd.period_range("2013-01", "2020-12", freq="M").astype(str).rename("month")
    return months, np.cumsum(rng.random(len(months)) < 0.2) % 2, rng


def fuel(seed=3):
    months, wild, rng = _spells(seed)
    price = rng.normal(np.where(wild, 3.0, 2.2), 0.35)
    return pd.DataFrame({"price": price, "demand": rng.normal(np.where(wild, 11.0, 9.0), 1.0)}, index=months).round(3)


def returns(seed=5):
    months, wild, rng = _spells(seed)
    stocks = rng.normal(np.where(wild, 0.005, 0.025), np.where(wild, 0.06, 0.02))
    return pd.DataFrame({"stocks": stocks, "bonds": rng.normal(0.004, 0.01, len(months))}, index=months).round(4)


def write(folder, database_url=None, **tables):
    """Write a project of the fuel tank. Each argument replaces a table of its configuration."""
    usual = {"data": {"start": START}, "model": TANK_MODEL, "process": HMM, "training": {"gap": 1e-4}}
    tables = usual | {"answers": {"paths": 0, "levels": 0}} | tables
    lines = [f"name = {json.dumps(folder.name)}", "seed = 1"]
    if database_url:
        lines.append(f"database = {json.dumps(database_url)}")
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    folder.mkdir(exist_ok=True)
    (folder / "cutbank.toml").write_text("\n".join(lines) + "\n")
    (folder / "tank.py").write_text(TANK)
    return folder


def make(folder, database_url=None, frame=None, **tables):
    """An open project with its data stored."""
    project = open_project(write(folder, database_url, **tables))
    project.ingest(fuel() if frame is None else frame)
    return project


def rows(project, query):
    with project.store().query(query) as (_, found):
        return [tuple(row) for row in found]


def dump(project):
    """Every row of every table."""
    from cutbank.store.tables import projects

    with project.store().database.read() as connection:
        tables = projects.metadata.tables.values()
        return {table.name: sorted(map(repr, connection.execute(table.select()))) for table in tables}


def essence(decisions):
    """Decisions without what differs from run to run: timings and ids."""
    return [(each.period, each.decision, each.belief, each.lower_bound, each.upper_bound) for each in decisions]


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)
