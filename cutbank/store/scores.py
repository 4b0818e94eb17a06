"""The results of backtests and tuning."""

from collections import defaultdict

from sqlalchemy import select

from cutbank.store.database import insert_row, insert_rows, now
from cutbank.store.decisions import number
from cutbank.store.documents import from_json, to_json
from cutbank.store.records import Score
from cutbank.store.scope import Scope
from cutbank.store.tables import score_values, scores


class Scores:
    """A project has one score for each set of parameters and phase."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._mine = scores.c.project_id == scope.id

    def save(self, score: Score) -> None:
        """Keep a score, in place of any with the same parameters and phase."""
        parameters = to_json(dict(sorted(score.parameters.items())))
        same = select(scores.c.id).where(self._mine, scores.c.parameters == parameters, scores.c.phase == score.phase)
        with self._scope.write() as connection:
            for old in connection.scalars(same).all():
                connection.execute(score_values.delete().where(score_values.c.score_id == old))
                connection.execute(scores.delete().where(scores.c.id == old))
            row = {"parameters": parameters, "phase": score.phase, "backtest": score.backtest, "created_at": now()}
            key = insert_row(connection, scores, project_id=self._scope.id, **row)
            rows = [(key, at, name, number(value)) for at, (name, value) in enumerate(score.metrics.items())]
            insert_rows(connection, score_values, score_values.c.keys(), rows)

    def all(self) -> list[Score]:
        """Every score, oldest first. A metric that was NaN is None."""
        metrics: dict[int, dict[str, float | None]] = defaultdict(dict)
        values = select(score_values).join(scores).where(self._mine).order_by(*score_values.primary_key)
        with self._scope.read() as connection:
            for value in connection.execute(values):
                metrics[value.score_id][value.metric] = value.value
            rows = connection.execute(select(scores).where(self._mine).order_by(scores.c.id)).all()
        return [Score(from_json(row.parameters), row.phase, metrics[row.id], row.backtest) for row in rows]
