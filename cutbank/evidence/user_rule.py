"""The baseline `FILE.py:FUNCTION`: a rule of the user's own. It sets some variables, and the stage's LP the rest."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from cutbank.errors import InfeasibleError, ModelError
from cutbank.models import user_code
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.store.model_files import file_digest
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.modelling.names import by_state_name, listing, suggestion
from cutbank.trainer.modelling.problem import Node, Problem
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Planner

OFFERED = ("period", "state", "observation", "history")


class UserRule:
    """The function gets those of the offered arguments that it names. `identity` changes with its file."""

    def __init__(self, name: str, folder: Path) -> None:
        file, _, function = name.rpartition(":")
        self._name, self._path = name, (folder / Path(file).expanduser()).absolute()
        if not self._path.is_file():
            raise ModelError(f"the baseline {name}: there is no file {self._path}")
        found = vars(user_code.load(self._path)).get(function)
        if not callable(found):
            raise ModelError(f"{self._path} has no function {function!r}")
        self._function, parameters = found, inspect.signature(found).parameters
        self._asked = [each for each in OFFERED if each in parameters]
        for each in parameters.values():
            if each.name not in OFFERED and each.default is each.empty and each.kind != each.VAR_KEYWORD:
                raise ModelError(f"{name} has the argument {each.name!r}, but a rule may take only {listing(OFFERED)}")
        self.identity = f"{function} {file_digest(self._path.read_bytes())}"

    def decide(self, planner: Planner, situation: Situation, data: DataAsOf) -> dict[str, float]:
        (stage, noise), incoming, period = planner.first_stage(situation), planner.incoming(situation)[0], data.period
        offered: dict[str, Any] = {
            "period": period,
            "state": dict(incoming),
            "observation": dict(situation.observation),
        }
        if "history" in self._asked:
            import pandas as pd

            history = data.history(data.columns())
            offered["history"] = pd.DataFrame(history.values, list(history.periods), list(history.names))
        with user_code.running(self._path):
            chosen = self._function(**{name: offered[name] for name in self._asked})
        if not isinstance(chosen, Mapping):
            raise ModelError(f"{self._name} must return a dict of values by variable, not {type(chosen).__name__}")
        lower, upper = stage.column_lower.copy(), stage.column_upper.copy()
        for name, value in by_state_name(chosen).items():
            if name not in stage.columns:
                raise ModelError(f"{self._name} sets {name!r}, which is no variable{suggestion(name, stage.columns)}")
            at = stage.columns.index(name)
            room = 1e-9 * abs(float(value)) if isinstance(value, Real) and math.isfinite(value) else math.nan
            if math.isnan(room) or not lower[at] - room <= value <= upper[at] + room:
                ends = f"{lower[at]:g} to {upper[at]:g}"
                raise ModelError(f"in {period}, {self._name} sets {name} to {value!r}, which is not within {ends}")
            lower[at] = upper[at] = min(max(value, lower[at]), upper[at])
        held = replace(stage, column_lower=lower, column_upper=upper, risk_limits=())
        try:
            return solve_extensive(
                Problem({period: Node(held, noise)}, {period: 1.0}, incoming, planner.model.sense)
            ).path[0]
        except InfeasibleError:
            raise InfeasibleError(
                f"the model allows no decision with {dict(chosen)} from {self._name}, at the state {dict(incoming)}"
            ) from None
