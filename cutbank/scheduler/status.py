"""Where a project stands. Nothing here writes, or imports anything heavy."""

from dataclasses import asdict
from typing import Any

from cutbank.config.project import Config
from cutbank.scheduler.channels.inbox import refused_files
from cutbank.scheduler.channels.notices import undelivered
from cutbank.scheduler.cycle.decided import Decided
from cutbank.scheduler.cycle.due import next_turn
from cutbank.scheduler.deadline import lateness
from cutbank.store.projects import Records


def project_status(config: Config, records: Records | None, location: str) -> dict[str, Any]:
    """The object that `status --json` prints. `records` is None if nothing is stored yet."""
    status: dict[str, Any] = {
        "project": config.name,
        "database": location,
        "observations": None,
        "next_period": config.data.start,
        "next_state": "waiting",
        "due": 0,
        "decisions": 0,
        **dict.fromkeys(("last_decision", "fit", "policy", "last_run", "holder")),
        **lateness(config, config.data.start, "waiting", None),
        "refused_files": {},
        "undelivered": 0,
        "schema": records and records.scope.database.schema,
    }
    if records is None:
        return status
    turn, observations = next_turn(config, records), records.observations
    status |= {"next_period": turn.period, "next_state": turn.state, "decisions": records.decisions.count()}
    if span := observations.span():
        counts = {"periods": observations.count(), "variables": list(observations.variables())}
        status["observations"] = {"first": span[0], "last": span[1], **counts}
    if turn.state in ("due", "missing"):
        later = set(observations.periods(turn.period, config.model.end)) - set(records.decisions.skipped(turn.period))
        status["due"] = len(later) + (turn.state == "due")
    if last := records.decisions.last():
        status["last_decision"] = Decided.of(last).summary() | {"decided_at": last.decided_at}
    if fit := records.fits.latest():
        status["fit"] = {"fit_id": fit.id, "period": fit.period, "created_at": fit.created_at}
    if policy := records.policies.get(last.policy_id) if last and last.policy_id else records.policies.latest():
        cuts, points = records.policies.size(policy.id)
        status["policy"] = {"policy_id": policy.id, "cuts": cuts, "points": points, "created_at": policy.created_at}
    for run in records.runs.latest():
        status["last_run"] = {("run_id" if name == "id" else name): value for name, value in asdict(run).items()}
    if holder := records.holder():
        status["holder"] = asdict(holder)
    status |= lateness(config, turn.period, turn.state, last.decided_at if last else None)
    return status | {"refused_files": refused_files(config, records), "undelivered": undelivered(config, records)}
