"""The user's own model: a function in a Python file that writes one stage."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Hashable
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import ConfigDict, Field, field_validator

from cutbank.errors import ModelError
from cutbank.models import user_code
from cutbank.models.options import ModelOptions, Number, Surroundings, listed
from cutbank.trainer.calendar import Seasons
from cutbank.trainer.planning.model import Model, Step, WrittenModel

if TYPE_CHECKING:
    from cutbank.trainer.modelling.stage import Stage
    from cutbank.trainer.modelling.stage_lp import StageLP

# The number of each kind's first season, as Python's dates count them.
_COUNTED_FROM: dict[Seasons, int] = {"month": 1, "week": 1, "weekday": 0, "hour": 0}
_OFFERED = (*_COUNTED_FROM, "period", "last", "columns")


class Options(ModelOptions):
    """`kind` is `FILE.py:FUNCTION`, and `initial` gives every state's first value. Other keys go to the function."""

    model_config = ConfigDict(extra="allow", frozen=True)

    sense: Literal["min", "max"] = "min"
    initial: dict[str, Number] = Field(default_factory=dict)

    @field_validator("kind")
    @classmethod
    def _file_and_function(cls, kind: str) -> str:
        file, _, function = kind.rpartition(":")
        if not (file.endswith(".py") and function.isidentifier()):
            raise ValueError('a custom model is FILE.py:FUNCTION, such as "my_model.py:build"')
        return kind

    def build(self, surroundings: Surroundings) -> Model:
        return Custom(self, surroundings)


class Custom(WrittenModel):
    """The function gets the stage, then only the arguments that it names. So they are all that a stage depends on."""

    def __init__(self, options: Options, surroundings: Surroundings) -> None:
        file, _, name = options.kind.rpartition(":")
        self._path = (surroundings.folder / Path(file).expanduser()).absolute()
        self._place = f"{self._path}: {name}"
        self._surroundings = surroundings
        function = vars(user_code.load(self._path)).get(name)
        if not callable(function):
            raise ModelError(f"{self._path} has no function {name!r}")
        self._function = function
        self._parameters = dict(options.model_extra or {})
        self._asked = self._check_arguments(inspect.signature(self._function), options)
        self.sense, self.initial_state = options.sense, options.initial
        self.seasons = None if "period" in self._asked else tuple(kind for kind in _COUNTED_FROM if kind in self._asked)

    def key(self, step: Step) -> Hashable:
        return tuple(self._arguments(step).values())

    def needs(self, step: Step) -> tuple[str, ...]:
        return self.stage(step).noise

    def write(self, stage: Stage, step: Step) -> None:
        # A function that changes a list it was given must not change the next stage.
        returned = self._function(stage, **self._arguments(step), **copy.deepcopy(self._parameters))
        if returned is not None and returned is not stage:
            raise ModelError("the function must write into the stage it is given, and return nothing")

    def compile(self, step: Step) -> StageLP:
        from cutbank.trainer.modelling.stage import Stage

        stage = Stage()
        with user_code.running(self._path):
            self.write(stage, step)
            compiled = stage.compile()
        next_noise = [name for limit in compiled.risk_limits for name in limit.noise]
        self._surroundings.require([*compiled.noise, *next_noise], self._place)
        states = list(dict.fromkeys([*compiled.outgoing, *compiled.incoming]))
        if absent := [name for name in states if name not in self.initial_state]:
            raise ModelError(
                f"{self._place} has the state {listed(absent)}: give each a first value, as in "
                f'initial = {{ "{absent[0]}" = 0 }} under [model]'
            )
        if step.first and not step.last and (spare := [name for name in self.initial_state if name not in states]):
            raise ModelError(f"[model] initial names {listed(spare)}, but the states are {listed(states) or 'none'}")
        return compiled

    def _arguments(self, step: Step) -> dict[str, Hashable]:
        offered: dict[str, Hashable] = {"period": step.period, "last": step.last, "columns": self._surroundings.columns}
        offered |= {kind: first + step.season(kind) for kind, first in _COUNTED_FROM.items() if kind in self._asked}
        return {name: offered[name] for name in self._asked}

    def _check_arguments(self, signature: inspect.Signature, options: Options) -> list[str]:
        """The offered arguments that the function names. Its others must match the keys of `[model]`."""
        arguments = list(signature.parameters.values())
        if not arguments or arguments[0].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
            raise ModelError(f"{self._place} must take the stage as its first argument")
        named = {a.name: a for a in arguments[1:] if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}
        for key in self._parameters:
            if key in _OFFERED:
                raise ModelError(f"[model] {key}: Cutbank gives the function an argument of that name; choose another")
            if key not in named and arguments[-1].kind != inspect.Parameter.VAR_KEYWORD:
                known = [name for name in (*named, *Options.model_fields) if name not in _OFFERED]
                near = "".join(f" Did you mean {name!r}?" for name in get_close_matches(key, known, 1))
                raise ModelError(f"[model] {key}: unknown key, and {self._place} has no such argument.{near}")
        for name, argument in named.items():
            if name in Options.model_fields:
                self._parameters[name] = getattr(options, name)
            elif name not in (*_OFFERED, *self._parameters) and argument.default is argument.empty:
                raise ModelError(f"{self._place} needs the argument {name!r}: set it under [model]")
        return [name for name in named if name in _OFFERED]
