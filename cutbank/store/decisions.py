"""The log: beliefs, decisions, skipped periods and what really happened. It is only ever added to."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Select, Table, func, select

from cutbank.errors import CutbankError, InputError
from cutbank.store.database import insert_row, insert_rows, now
from cutbank.store.documents import configuration_id, from_json, to_json
from cutbank.store.observations import within
from cutbank.store.records import Actual, Belief, CurveRow, LoggedDecision, OutlookRow
from cutbank.store.scope import Scope
from cutbank.store.tables import (
    actuals,
    belief_values,
    beliefs,
    configurations,
    decision_values,
    decisions,
    outlooks,
    skips,
    value_curves,
)

_COUNTS = ("iterations", "lp_solves", "revision", "watermark")
_NUMBERS = ("lower_bound", "upper_bound", "gap", "confidence", "objective", "seconds")
_OTHERS = ("period", "status", "certificate", "node", "fit_id", "policy_id", "run_id")
_PARTS = ("values", "incoming", "outgoing", "prices", "marginal_values", "headlines")


class Beliefs:
    """A period may have several beliefs, after a refit or a correction. The one its decision used is the logged one."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def add(self, belief: Belief) -> int:
        """Keep a belief that no decision carries, and give its id."""
        with self._scope.write() as connection:
            return _add_belief(connection, self._scope.id, belief)

    def latest(self, until: str | None = None, fit_id: int | None = None) -> Belief | None:
        """The newest belief of the last period that has one, up to `until` and under one fit if given."""
        query = select(beliefs.c.id).where(beliefs.c.project_id == self._scope.id, *within(beliefs, None, until))
        if fit_id is not None:
            query = query.where(beliefs.c.fit_id == fit_id)
        with self._scope.read() as connection:
            found = _beliefs(connection, query.order_by(beliefs.c.period.desc(), beliefs.c.id.desc()).limit(1))
        return next(iter(found.values()), None)

    def between(self, first: str | None = None, last: str | None = None) -> list[Belief]:
        """One belief for each period, oldest first: the logged one, or else the newest."""
        ids = select(beliefs.c.id).where(beliefs.c.project_id == self._scope.id, *within(beliefs, first, last))
        with self._scope.read() as connection:
            found = _beliefs(connection, ids)
            logged = set(connection.scalars(select(decisions.c.belief_id).where(decisions.c.belief_id.in_(ids))))
        chosen = {found[key].period: found[key] for key in sorted(found, key=lambda key: (key in logged, key))}
        return [chosen[period] for period in sorted(chosen)]


class DecisionLog:
    """Exactly one decision for each period."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._mine = decisions.c.project_id == scope.id

    def log(
        self, decision: LoggedDecision, outlook: Sequence[OutlookRow] = (), curves: Sequence[CurveRow] = ()
    ) -> None:
        """Commit the decision, its belief, its outlook and its value curves together."""
        rows = [
            (part, position, name, value)
            for part in _PARTS
            for position, (name, value) in enumerate(_finite(getattr(decision, part), CutbankError).items())
        ]
        fields = {name: getattr(decision, name) for name in _OTHERS}
        fields |= {name: int(getattr(decision, name)) for name in _COUNTS}
        fields |= {name: number(getattr(decision, name)) for name in _NUMBERS}
        with self._scope.write() as connection:
            if connection.scalar(select(decisions.c.id).where(self._mine, decisions.c.period == decision.period)):
                raise CutbankError(f"{decision.period} is already decided, and a logged decision never changes")
            key = insert_row(
                connection,
                decisions,
                project_id=self._scope.id,
                belief_id=decision.belief and _add_belief(connection, self._scope.id, decision.belief),
                configuration_id=configuration_id(connection, decision.configuration),
                relaxed=int(decision.relaxed),
                value_count=len(rows),
                details=to_json(decision.details),
                decided_at=now(),
                **fields,
            )
            insert_rows(connection, decision_values, decision_values.c.keys(), [(key, *row) for row in rows])
            for table, more in ((outlooks, outlook), (value_curves, curves)):
                insert_rows(connection, table, table.c.keys(), [(key, at, *row) for at, row in enumerate(more)])

    def outlook(self, period: str) -> list[OutlookRow]:
        return [OutlookRow(*row) for row in self._rows(outlooks, period)]

    def curves(self, period: str) -> list[CurveRow]:
        return [CurveRow(*row) for row in self._rows(value_curves, period)]

    def _rows(self, table: Table, period: str) -> Sequence[Any]:
        query = select(*list(table.c)[2:]).join_from(table, decisions).where(self._mine, decisions.c.period == period)
        with self._scope.read() as connection:
            return connection.execute(query.order_by(table.c.position)).all()

    def get(self, period: str) -> LoggedDecision | None:
        return next(iter(self.between(period, period)), None)

    def last(self, until: str | None = None) -> LoggedDecision | None:
        """The decision of the latest period, up to `until`."""
        return next(iter(self.between(None, until, limit=1)), None)

    def last_period(self) -> str | None:
        with self._scope.read() as connection:
            period: str | None = connection.scalar(select(func.max(decisions.c.period)).where(self._mine))
        return period

    def count(self) -> int:
        with self._scope.read() as connection:
            return connection.scalar(select(func.count()).where(self._mine)) or 0

    def between(
        self, first: str | None = None, last: str | None = None, *, limit: int | None = None
    ) -> list[LoggedDecision]:
        """The decisions of a range of periods, or the latest `limit` of them, oldest first."""
        query = select(decisions).where(self._mine, *within(decisions, first, last))
        query = query.order_by(decisions.c.period.desc()).limit(limit)
        parts: dict[tuple[int, str], Any] = defaultdict(dict)
        with self._scope.read() as connection:
            rows = connection.execute(query).all()
            held = _beliefs(connection, query.with_only_columns(decisions.c.belief_id))
            used = configurations.c.id.in_(query.with_only_columns(decisions.c.configuration_id))
            contents = {
                row.id: from_json(row.content) for row in connection.execute(select(configurations).where(used))
            }
            values = select(decision_values).where(
                decision_values.c.decision_id.in_(query.with_only_columns(decisions.c.id))
            )
            for value in connection.execute(values.order_by(*decision_values.primary_key)):
                parts[value.decision_id, value.kind][value.variable] = value.value
        return [
            LoggedDecision(
                relaxed=bool(row.relaxed),
                belief=held.get(row.belief_id),
                configuration=contents[row.configuration_id],
                details=from_json(row.details),
                **{name: getattr(row, name) for name in (*_COUNTS, *_NUMBERS, *_OTHERS, "decided_at")}
                | {part: parts[row.id, part] for part in _PARTS},
            )
            for row in reversed(rows)
        ]

    def skip(self, period: str, reason: str) -> None:
        """Note that a period is passed over. Saying so again changes nothing."""
        with self._scope.write() as connection:
            if self.get(period) is not None:
                raise InputError(f"{period} is already decided, so it cannot be skipped")
            if not self.skipped(period, period):
                row = {"project_id": self._scope.id, "period": period, "reason": reason, "created_at": now()}
                connection.execute(skips.insert(), row)

    def skipped(self, first: str | None = None, last: str | None = None) -> dict[str, str]:
        """The reason for each skipped period, oldest first."""
        query = select(skips).where(skips.c.project_id == self._scope.id, *within(skips, first, last))
        with self._scope.read() as connection:
            return {row.period: row.reason for row in connection.execute(query.order_by(skips.c.period))}


class Actuals:
    """What really happened. Every record is kept, and the latest of each variable counts."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def record(self, period: str, state: Mapping[str, float], actions: Mapping[str, float] | None = None) -> None:
        rows = [
            (self._scope.id, period, kind, name, value, now())
            for kind, values in (("state", state), ("action", actions or {}))
            for name, value in _finite(values, InputError).items()
        ]
        with self._scope.write() as connection:
            insert_rows(connection, actuals, ("project_id", "period", "kind", "variable", "value", "recorded_at"), rows)

    def get(self, period: str) -> Actual:
        """What was recorded of a period; both parts are empty if nothing was."""
        return self.between(period, period).get(period, Actual({}, {}))

    def between(self, first: str | None = None, last: str | None = None) -> dict[str, Actual]:
        query = select(actuals).where(actuals.c.project_id == self._scope.id, *within(actuals, first, last))
        found: dict[str, Actual] = {}
        with self._scope.read() as connection:
            for row in connection.execute(query.order_by(actuals.c.period, actuals.c.id)):
                actual = found.setdefault(row.period, Actual({}, {}))
                (actual.state if row.kind == "state" else actual.actions)[row.variable] = row.value
        return found


def number(value: float | None) -> float | None:
    """A float for a column that may be null. SQLite has no NaN, so neither database gets one."""
    return None if value is None or math.isnan(value) else float(value)


def _finite(values: Mapping[str, float], error: type[CutbankError]) -> dict[str, float]:
    for name, value in values.items():
        if not math.isfinite(value):
            raise error(f"{name} must be a finite number, not {value}")
    return {name: float(value) for name, value in values.items()}


def _add_belief(connection: Connection, project_id: int, belief: Belief) -> int:
    if not all(map(math.isfinite, belief.probabilities)):
        raise CutbankError(f"the belief of {belief.period} is not finite")
    key = insert_row(
        connection,
        beliefs,
        project_id=project_id,
        period=belief.period,
        fit_id=belief.fit_id,
        revision=belief.revision,
        log_likelihood=number(belief.log_likelihood),
        created_at=now(),
    )
    rows = [(key, regime, float(probability)) for regime, probability in enumerate(belief.probabilities)]
    insert_rows(connection, belief_values, belief_values.c.keys(), rows)
    return key


def _beliefs(connection: Connection, ids: Select[Any]) -> dict[int, Belief]:
    probabilities: dict[int, list[float]] = defaultdict(list)
    values = select(belief_values).where(belief_values.c.belief_id.in_(ids)).order_by(*belief_values.primary_key)
    for value in connection.execute(values):
        probabilities[value.belief_id].append(value.probability)
    return {
        row.id: Belief(row.period, tuple(probabilities[row.id]), row.fit_id, row.revision, row.log_likelihood)
        for row in connection.execute(select(beliefs).where(beliefs.c.id.in_(ids.correlate(None))))
    }
