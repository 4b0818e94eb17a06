"""Random cases of each kind, with their oracles."""

import contextlib
import math
import random
from dataclasses import replace

from tests.stress.cases import ROOT, Case
from tests.stress.oracle import Oracle
from tests.stress.periods import Style, add_limit, draw_period, draw_store, without_constants
from tests.stress.program import UnsolvedError
from tests.stress.specs import MEASURES, draw_spec, with_moment

# What each kind is sure to have. Most traits also turn up by chance in the other kinds.
KINDS = {
    "plain": "",
    "free": "loose",
    "vanishing": "vanishing",
    "homogeneous": "homogeneous loose daring",
    "hard": "hard",
    "infeasible": "hard infeasible",
    "unbounded": "loose daring unbounded",
    "impossible": "zeros hard",
    "markov": "markov",
    "risk": "risk",
    "regime-risk": "markov risk regimes",
    "limit": "limit",
    "moments": "limit risk moments",
    "hidden": "markov hidden",
    "hidden-hard": "markov hidden hard",
    "cycle": "cyclic grid",
    "cycle-hard": "cyclic grid hard",
    "cycle-hidden": "cyclic grid markov hidden",
    "cycle-restart": "cyclic restart",
    "cycle-free": "cyclic certain loose",
}
CHANCES = {"loose": 0.3, "vanishing": 0.25, "zeros": 0.2, "markov": 0.2, "risk": 0.35, "daring": 0.4, "matrix": 0.4}


def draw_oracle(seed, number, kind):
    """The oracle of a case that has the answer its kind calls for: a value, infeasible or unbounded."""
    rng = random.Random(f"case {seed} {number}")
    traits = _draw_traits(rng, kind)
    wanted = math.inf if "infeasible" in traits else -math.inf if "unbounded" in traits else None
    for _ in range(1000):
        with contextlib.suppress(UnsolvedError):
            oracle = Oracle(_draw_case(rng, traits))
            if oracle.optimum == wanted or (wanted is None and oracle.solved and oracle.reach < 1e3):
                return oracle
    raise UnsolvedError(f"no case has the traits {sorted(traits)}")


def _draw_traits(rng, kind):
    traits = {*KINDS[kind].split(), *(trait for trait, chance in CHANCES.items() if rng.random() < chance)}
    for given, trait, chance in (
        ("markov", "regimes", 0.4),
        ("restart", "limit", 0.3),
        ("restart", "hard", 0.3),
        ("limit", "hard", 0.15),
        ("risk", "moments", 0.05),
        ("hidden", "hard", 0.3 * ("cyclic" in traits)),
        ("hard", "infeasible", 0.2 * (kind != "hard")),
    ):
        if given in traits and rng.random() < chance:
            traits.add(trait)
    for given, excluded in (
        ("hidden", "risk regimes"),
        ("hard", "daring"),  # with no feasible policy and a ray as well, either refusal would be right
        ("certain", "markov regimes zeros risk daring matrix"),
        ("grid", "vanishing"),
    ):
        if given in traits:
            traits -= set(excluded.split())
    return traits


def _draw_case(rng, traits):
    cyclic, hidden, grid = "cyclic" in traits, "hidden" in traits, "grid" in traits
    style = Style(rng.random() < 0.7, *(trait in traits for trait in ("loose", "hard", "daring", "matrix")))
    regimes = "AB" if "markov" in traits else "A"
    stages = rng.choice([1 + ("restart" in traits), 2] if cyclic else [2, 3] if "markov" in traits else [2, 3, 3, 4])
    widest = 1 if "certain" in traits else 2 if len(regimes) + stages > 4 else 3
    pool, capacity = "x" if grid else "xyz"[: rng.choice([1, 2, 2, 3])], rng.randint(2, 5)
    states = [[name for name in pool if "vanishing" not in traits or rng.random() < 0.65] for _ in range(stages)]
    before = states[-1] if cyclic else list(pool)
    initial = {name: rng.randint(0, capacity) if grid else style.number(rng, 0, 3) for name in before}
    known_start = not cyclic and rng.random() < 0.65
    case = Case({}, {}, {}, initial, {}, {"regimes", "risk"} <= traits, hidden, cyclic, grid)
    first = "A" if known_start or (cyclic and not hidden and rng.random() < 0.5) else regimes
    case.successors[ROOT] = _edges(rng, traits, 0, first, 1)
    slow = hidden or "certain" in traits
    discount = rng.choice([1, 1, 0.9] if not cyclic else [0.4, 0.5, 0.6] if slow else [0.5, 0.7, 0.9])
    for stage in range(stages):
        incoming = states[stage - 1] if stage else [] if "restart" in traits else before
        last, period = stage == stages - 1 and not cyclic, None
        for regime in "A" if known_start and not stage else regimes:
            node = f"{stage}/{regime}"
            if period is None or (not hidden and rng.random() < 0.5):
                period = draw_store(rng, style, capacity) if grid else draw_period(rng, style, incoming, states[stage])
                if "homogeneous" in traits and rng.random() < 0.7:
                    period = without_constants(period)
                if "limit" in traits and not last and (not stage or rng.random() < 0.5):
                    add_limit(rng, style, period)
            case.periods[node] = period
            count = 1 if known_start and not stage else rng.randint(min(2, widest), widest)
            case.outcomes[node] = _outcomes(rng, traits, replace(style, whole=style.whole or grid), count)
            case.successors[node] = {} if last else _edges(rng, traits, (stage + 1) % stages, regimes, discount)
    if hidden:
        _blur(rng, case, stages, discount)
    if "risk" in traits:
        _add_measures(rng, traits, case)
    return case


def _distribution(rng, traits, count):
    masses = [rng.choice([1, 1, 2, 3]) for _ in range(count)]
    if "zeros" in traits and count > 1 and rng.random() < 0.6:
        masses[rng.randrange(count)] = 0
    return [mass / sum(masses) for mass in masses]


def _edges(rng, traits, stage, regimes, discount):
    chances = _distribution(rng, traits, len(regimes))
    return {f"{stage}/{regime}": discount * chance for regime, chance in zip(regimes, chances, strict=True)}


def _observation(rng, style):
    return {"a": style.number(rng, 0, 4), "b": style.number(rng, -1, 2)}


def _outcomes(rng, traits, style, count):
    """An outcome of probability zero may be far out, so that a hard stage cannot meet it."""
    return [
        (chance, _observation(rng, style) | ({"a": 30} if not chance and rng.random() < 0.5 else {}))
        for chance in _distribution(rng, traits, count)
    ]


def _blur(rng, case, stages, discount):
    """Let hidden regimes share observations. In a cycle each tells all or nothing, so beliefs are finitely many."""
    for stage in range(stages):
        one, other = f"{stage}/A", f"{stage}/B"
        if other not in case.periods:
            continue
        shared = case.outcomes[one][0][1]
        if case.cyclic:
            chance = rng.choice([0.25, 0.5, 0.75])
            for at, node in enumerate((one, other)):
                case.outcomes[node] = [(chance, shared), (1 - chance, shared | {"a": (shared["a"] + 1 + 2 * at) % 5})]
                case.successors[node] = {f"{(stage + 1) % stages}/{node[-1]}": discount}
        else:
            for at in range(rng.randint(1, 2)):
                case.outcomes[other][at] = case.outcomes[other][at][0], case.outcomes[one][at][1]


def _add_measures(rng, traits, case):
    kinds = (
        ["wasserstein"] if "moments" in traits else [k for k in MEASURES if k != "entropic" or "limit" not in traits]
    )
    spec, varied = None, rng.random() < 0.2
    for node, successors in case.successors.items():
        if spec is None or varied:
            kind = rng.choice(kinds)
            spec = {"kind": kind, **draw_spec(rng, kind)}
        if not successors:
            continue
        case.measures[node] = spec
        if spec["kind"] == "wasserstein" and node != ROOT and not case.by_regime and rng.random() < 0.25:
            case.measures[node] = spec | {"extra_outcomes": [_observation(rng, Style(whole=True))]}
        if "moments" in traits:
            case.measures[node] = with_moment(rng, case, node, case.measures[node])
