"""Telling the hooks of decisions and failures.

The store keeps the last period that each hook took. So a decision reaches each hook in order and at least once, even
if the hook was down or the process died just after the commit. A failure is told once, as the store may be its cause.
"""

import json
import logging
from collections.abc import Mapping

from cutbank.config.project import Config
from cutbank.config.secrecy import scrub
from cutbank.scheduler import logs
from cutbank.scheduler.cycle.decided import Decided
from cutbank.scheduler.cycle.loop import Stop, writing
from cutbank.store.projects import Records
from cutbank.store.records import LoggedDecision


def tell_failure(config: Config, kind: str, error: str, **details: object) -> None:
    """Call each hook that wants failures. One that fails in turn is only logged."""
    for hook in _hooks(config, "failure"):
        _call(config, hook, "failure", {"kind": kind, "error": scrub(error, config), **details})


def undelivered(config: Config, records: Records) -> int:
    """How many decisions the hook that is furthest behind has yet to take."""
    return max((len(_owed(records, hook)) for hook in _hooks(config, "decision")), default=0)


class Courier:
    """Delivers decisions during one run. A hook that fails is left alone until the next."""

    def __init__(self, config: Config, records: Records, stop: Stop) -> None:
        self._config, self._records, self._stop = config, records, stop
        self._working = _hooks(config, "decision")

    def deliver(self) -> None:
        """Hand over what is owed. Call it before deciding too: a new hook is owed what follows its first call."""
        if all(self._is_up_to_date(hook) for hook in self._working):
            return
        with writing(self._records):
            self._working = [hook for hook in self._working if self._catch_up(hook)]

    def _is_up_to_date(self, hook: str) -> bool:
        return self._records.memos.get(_memo(hook)) is not None and not _owed(self._records, hook)

    def _catch_up(self, hook: str) -> bool:
        memos = self._records.memos
        if memos.get(_memo(hook)) is None:
            memos.set(_memo(hook), (self._records.decisions.last_period() or "").encode())
        for logged in _owed(self._records, hook):
            details = Decided.of(logged).summary() | {"decided_at": logged.decided_at}
            if self._stop() or not _call(self._config, hook, "decision", details):
                return False
            memos.set(_memo(hook), logged.period.encode())
        return True


def _hooks(config: Config, event: str) -> list[str]:
    notify = config.notify
    chosen = {"command": notify.command, "webhook": notify.webhook_url}
    return [hook for hook, target in chosen.items() if target and event in notify.events]


def _memo(hook: str) -> str:
    return f"delivered_to_{hook}"


def _owed(records: Records, hook: str) -> list[LoggedDecision]:
    if (kept := records.memos.get(_memo(hook))) is None:
        return []
    return [each for each in records.decisions.between(kept.decode() or None) if each.period > kept.decode()]


def _call(config: Config, hook: str, event: str, details: Mapping[str, object]) -> bool:
    from cutbank.scheduler.channels.hooks import HookError, call_command, call_webhook

    notify, head = config.notify, {"event": event, "project": config.name, "time": logs.timestamp()}
    document = f"{json.dumps({**head, **details})}\n".encode()
    try:
        if hook == "command":
            call_command(notify.command, document, config.folder, notify.timeout)
        else:
            call_webhook(notify.webhook_url or "", document, notify.timeout)
    except HookError as error:
        what = f"The decision of {details['period']}" if event == "decision" else "A failure"
        message = f"{what} was not delivered: {scrub(str(error), config)}"
        logs.event("hook_failed", message, logging.WARNING, hook=hook, about=event)
        return False
    return True
