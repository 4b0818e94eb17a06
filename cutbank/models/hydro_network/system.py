"""What each table holds, and the checks that the rows make one system."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from cutbank.errors import InputError
from cutbank.models.hydro_network.cells import key, nearest
from cutbank.models.hydro_network.rivers import SEA, Reach, Rivers
from cutbank.models.hydro_network.schedules import Series
from cutbank.models.hydro_network.tables import Column, Data, Row, Tables
from cutbank.models.options import Surroundings

_HARD = Column(default=math.inf)  # a limit that has no cost cannot be broken
_POWER, _NO_POWER = Column("MW"), Column("MW", 0.0)
_PRICE = Column("a price per MWh", 0.0, -math.inf)
_NO_FLOW, _ANY_FLOW = Column("m3/s", 0.0), Column("m3/s", math.inf)
_INFLOW = {"inflow": Column("m3/s", 0.0, -math.inf, random=True), "inflow_factor": Column(default=1.0)}

TABLES: dict[str, tuple[dict[str, bool], dict[str, Column]]] = {
    "blocks": ({"block": True}, {"hours": Column("hours", 0.0), "share": Column("a fraction", 0.0, most=1.0)}),
    "nodes": ({"node": True}, {"demand": _NO_POWER._replace(least=-math.inf), "other_supply": _NO_POWER}),
    "lakes": (
        {"lake": True},
        {
            "max_storage": Column("hm3", by_block=False),
            "initial": Column("hm3", 0.0, fixed=True),
            "min_storage": Column("hm3", 0.0, by_block=False),
            "min_storage_cost": _HARD._replace(by_block=False),
            "min_outflow": _NO_FLOW._replace(by_block=False),
            "min_outflow_cost": _HARD._replace(by_block=False),
            **_INFLOW,
        },
    ),
    "junctions": ({"junction": True}, _INFLOW),
    "stations": (
        {"station": True, "from": True, "to": True, "node": True},
        {
            "specific_power": Column("MW per m3/s"),
            "capacity": Column("MW", math.inf),
            "outage": _NO_POWER,
            "max_flow": _ANY_FLOW,
            "cost": _PRICE,
            "max_spill": _ANY_FLOW,
            "max_spill_cost": _HARD,
        },
    ),
    "waterways": (
        {"waterway": False, "from": True, "to": True},
        {"min_flow": _NO_FLOW, "min_flow_cost": _HARD, "max_flow": _ANY_FLOW, "max_flow_cost": _HARD},
    ),
    "thermal": (
        {"plant": True, "node": True},
        {
            "capacity": _POWER,
            "outage": _NO_POWER,
            "min_output": _NO_POWER,
            "cost": _PRICE,
            "heat_rate": Column(default=0.0),
            "fuel_price": Column(default=0.0, least=-math.inf),
            "emissions": Column(default=0.0),
            "carbon_price": Column(default=0.0),
        },
    ),
    "lines": (
        {"line": False, "from": True, "to": True},
        {
            "capacity": _POWER,
            "outage": _NO_POWER,
            "loss": Column("a fraction", 0.0, most=1.0),
            "cost": _PRICE._replace(least=0.0),
        },
    ),
    "losses": ({"line": True}, {"above": _POWER, "loss": Column("a fraction", most=1.0)}),
    "unserved": (
        {"tier": False, "node": False},
        {"share": Column("a fraction", 1.0, most=1.0), "cost": Column("a price per MWh")},
    ),
    "end_values": (
        {"lake": False},
        {"up_to": Column("GWh", by_block=False), "value": Column("a price per MWh", by_block=False)},
    ),
}
"""For each table: its columns of text, with whether they must be filled in, and its columns of figures."""


@dataclass(frozen=True, eq=False)
class Line:
    """One direction. `steps` are the rows that raise its loss above some flow."""

    row: Row
    source: str
    target: str
    steps: list[Row]


@dataclass(frozen=True, eq=False)
class System:
    """Each mapping is by name. `node_of` has the node of every station and plant."""

    blocks: dict[str, Row]
    nodes: dict[str, Row]
    rivers: Rivers
    thermal: dict[str, Row]
    node_of: dict[Row, str]
    lines: dict[str, Line]
    tiers: dict[str, dict[str, Row]]  # by node
    tranches: dict[str | None, list[Row]]  # by lake, or None for all lakes together
    series: list[Series]
    data: list[Data]


def read_system(path: Path, surroundings: Surroundings) -> System:
    tables = Tables(path, surroundings)
    tables.refuse_misspelt(list(TABLES))
    tables.blocks = tables.names("blocks") or tables.blocks
    rows = {title: tables.rows(title, *columns) for title, columns in TABLES.items()}
    for title in ("nodes", "stations"):
        if not rows[title]:
            raise InputError(f"{path} has no table {title!r}, or that has no rows. See hydro_network in the manual.")
    tables.note_the_rest()
    nodes, places = _by_name(rows["nodes"]), _by_name([*rows["lakes"], *rows["junctions"]])
    lakes, lines = _by_name(rows["lakes"]), _by_name(rows["lines"])
    _by_name([*rows["stations"], *rows["thermal"]])
    for row in places.values():
        if key(row.name) == SEA:
            raise row.fault(None, "the sea needs no row. It takes whatever flows to it.")
    reaches = [
        Reach(name, row, _find(row, "from", places, "lake or junction"), _target(row, places), "node" in row.texts)
        for name, row in _by_name([*rows["stations"], *rows["waterways"]]).items()
    ]
    _check_lakes(lakes.values())
    system = System(
        _by_name(rows["blocks"]),
        nodes,
        Rivers(lakes, _by_name(rows["junctions"]), reaches),
        _by_name(rows["thermal"]),
        {row: _find(row, "node", nodes, "node") for row in (*rows["stations"], *rows["thermal"])},
        {
            name: Line(row, _find(row, "from", nodes, "node"), _find(row, "to", nodes, "node"), [])
            for name, row in lines.items()
        },
        _tiers(rows["unserved"], nodes),
        {},
        list(tables.series),
        list(tables.data),
    )
    for line in system.lines.values():
        if line.source == line.target:
            raise line.row.fault("to", "the line ends where it begins.")
    for row in rows["losses"]:
        system.lines[_find(row, "line", lines, "line")].steps.append(row)
    for row in rows["end_values"]:
        system.tranches.setdefault(_find(row, "lake", lakes, "lake") if row.name else None, []).append(row)
    return system


def _by_name(rows: Iterable[Row]) -> dict[str, Row]:
    """A line or waterway without a name is called by its ends."""
    named: dict[str, tuple[str, Row]] = {}
    for row in rows:
        name = row.name or f"{row.texts['from']}_to_{row.texts['to']}"
        if (other := named.setdefault(key(name), (name, row))[1]) is not row:
            raise row.fault(None, f"the name {name!r} is taken, in {other.place}. Give each a name of its own.")
    return dict(named.values())


def _find(row: Row, heading: str, among: Mapping[str, Row], kind: str) -> str:
    text = row.texts[heading]
    if (name := text if text in among else next((each for each in among if key(each) == key(text)), None)) is None:
        raise row.fault(heading, f"there is no {kind} {text!r}.{nearest(text, among)}")
    return name


def _target(row: Row, places: Mapping[str, Row]) -> str:
    return SEA if key(row.texts["to"]) == SEA else _find(row, "to", {**places, SEA: row}, "lake or junction")


def _check_lakes(lakes: Iterable[Row]) -> None:
    for row in lakes:
        initial, most = row.constant("initial"), row.constant("max_storage")
        if initial is not None and most is not None and initial > most:
            raise row.fault("initial", f"{initial:g} is more than the lake holds, {most:g}.")


def _tiers(rows: list[Row], nodes: Mapping[str, Row]) -> dict[str, dict[str, Row]]:
    """A tier without a node is at each, and one without a name has its number there."""
    tiers: dict[str, dict[str, Row]] = {node: {} for node in nodes}
    for row in rows:
        for node in [_find(row, "node", nodes, "node")] if row.texts["node"] else nodes:
            if tiers[node].setdefault(row.name or str(len(tiers[node]) + 1), row) is not row:
                raise row.fault("tier", f"the node {node!r} has a tier of this name already.")
    return tiers
