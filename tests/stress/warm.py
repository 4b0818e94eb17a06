"""Training that starts from the work done on the case as it was before an edit."""

import contextlib
import copy
import dataclasses
import tempfile
from pathlib import Path

import numpy as np

import cutbank
from cutbank.trainer.records import Checkpoint
from tests.stress.cases import Term, stage_of

EDITS = ("cost", "noise", "probability", "bound", "horizon", "measure", "initial", "wild initial", "nothing")
ROUTES = {"journal": 12, "warm_start": 4, "both": 3, "database": 1}


class MemoryJournal:
    def __init__(self):
        self._learned, self._position = {}, 0

    def resume(self, outline):
        return Checkpoint(
            {key: self._learned[key] for key in outline.functions if key in self._learned}, self._position
        )

    def save(self, checkpoint):
        self._position = checkpoint.position
        for key, learned in checkpoint.learned.items():
            self._learned[key] = _joined(self._learned.get(key), copy.deepcopy(learned))


def _joined(old, new):
    if old is None or new is None:
        return new if old is None else old
    if not dataclasses.is_dataclass(new):
        return np.concatenate([old, new])
    names = [field.name for field in dataclasses.fields(new)]
    return dataclasses.replace(new, **{name: _joined(getattr(old, name), getattr(new, name)) for name in names})


def before_edit(rng, case, edit):
    old = copy.deepcopy(case)
    node = rng.choice(list(old.periods))
    period, outcomes = old.periods[node], old.outcomes[node]
    if edit == "cost":
        period.cost.append(Term(rng.choice([-1, 2, 5]), rng.choice(list(period.bounds))))
    elif edit == "noise":
        old.outcomes[node] = [(chance, seen | {"a": seen["a"] + rng.choice([-1, 1, 2])}) for chance, seen in outcomes]
    elif edit == "probability":
        old.outcomes[node] = [(outcomes[at - 1][0], seen) for at, (_, seen) in enumerate(outcomes)]
    elif edit == "bound":
        name, shift = rng.choice(list(period.bounds)), rng.choice([-1, 1])
        period.bounds[name] = tuple(end + shift for end in period.bounds[name])
    elif edit == "horizon":
        last = max(map(stage_of, old.periods)) - (not old.cyclic)
        old.periods = {name: each for name, each in old.periods.items() if stage_of(name) <= last}
        for name in (name for name in old.periods if stage_of(name) == last):
            old.successors[name], old.periods[name].limit = {}, None
        old.cyclic = False
    elif edit == "measure" and not old.hidden:
        old.measures = {} if old.measures else {name: {"kind": "worst_case"} for name in old.successors}
    elif edit in ("initial", "wild initial"):
        size = 10 ** rng.uniform(4, 13) if edit == "wild initial" else 2
        old.initial = {name: value + rng.choice([-1, 1]) * size for name, value in old.initial.items()}
    return old


def train_after(old, problem, route, settings, progress):
    """Train what `old()` builds, and then the problem. The edit may be what mended a model that was refused."""
    briefly = settings | {"iterations": 15}
    if route == "database":
        with tempfile.TemporaryDirectory() as folder:
            database = Path(folder, "stress.db")
            with contextlib.suppress(cutbank.CutbankError):
                cutbank.train(old(), database=database, **briefly)
            return cutbank.train(problem, database=database, progress=progress, **settings)
    journal, learned = None if route == "warm_start" else MemoryJournal(), {}
    with contextlib.suppress(cutbank.CutbankError):
        earlier = cutbank.Policy(old(), cutbank.Settings(**briefly), journal)
        earlier.train()
        if route != "journal":
            learned = {node: earlier.learned(node) for node in earlier.outline.nodes}
    policy = cutbank.Policy(problem, cutbank.Settings(**settings), journal)
    return policy, policy.train(progress, warm_start=learned)
