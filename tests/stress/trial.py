"""One numbered problem: Cutbank's answers, held against the oracle's."""

import functools
import math
import random
import traceback
from pathlib import Path

import cutbank
from tests.stress.forks import START
from tests.stress.guises import GUISES, draw_guise
from tests.stress.kinds import KINDS, draw_oracle
from tests.stress.oracle import BadDecisionError
from tests.stress.program import UnsolvedError
from tests.stress.warm import EDITS, ROUTES, before_edit, train_after

FAILURES = ("wrong bound", "wrong decision", "policy above bound", "false refusal", "missed refusal", "oracle beaten")
VERDICTS = (*FAILURES, "not converged", "not proven", "unchecked")
GAP = 1e-6


def kind_of(number):
    return list(KINDS)[number // len(GUISES) % len(KINDS)]


def guise_of(number):
    return GUISES[number % len(GUISES)]


@functools.lru_cache(maxsize=1)
def _base(seed, base):
    """The oracle that all guises share, and the true future value at a few states of one node."""
    oracle = draw_oracle(seed, base, kind_of(base * len(GUISES)))
    if not oracle.solved:
        return oracle, None, []
    rng = random.Random(f"states {seed} {base}")
    belief = rng.choice(oracle.forks[START].branches).belief
    later = rng.choice(oracle.forks[belief].branches).belief
    if oracle.forks[later].branches and rng.random() < 0.4:
        belief = later
    period, probes = oracle.case.periods[belief[0][0]], []
    for draw in (rng.randint, rng.uniform) if period.states else ():
        state = {name: min(max(draw(-3, 8), period.bounds[name][0]), period.bounds[name][1]) for name in period.states}
        try:
            probes.append((state, oracle.future(belief, state)))
        except UnsolvedError:
            continue
    return oracle, belief, probes


class Trial:
    """After `run`, `findings` has the first line of evidence for each verdict, and `notes` all that was seen."""

    def __init__(self, seed, number):
        rng = random.Random(f"guise {seed} {number}")
        self.oracle, self._belief, self._probes = _base(seed, number // len(GUISES))
        self.case, self.guise = self.oracle.case, draw_guise(rng, guise_of(number), self.oracle)
        self.findings, self.notes, self._iterations, self._old = {}, [], [], None
        self.settings = {
            "gap": GAP,
            "iterations": 200 if self.case.cyclic else 100,
            "time_limit": 10,
            "threads": 1,
            "seed": rng.randrange(100),
            "cuts": rng.choice(["auto", "auto", "single", "multi", "dual"]),
            "sampling": rng.choice(["gap", "gap", "gap", "dynamic", "nominal"]),
            "paths": rng.choice([None, None, 1, 2, 3]),
            "solver": "ortools" if rng.random() < 0.02 else "auto",
        }
        self._in_arrays = rng.random() < 0.3
        smooth = any(spec["kind"] in ("chi2", "entropic") for spec in self.case.measures.values())
        if smooth and self.settings["cuts"] == "dual":
            self.settings["cuts"] = "multi"
        if guise_of(number) == "warm":
            edit, (self._route,) = rng.choice(EDITS), rng.choices(list(ROUTES), ROUTES.values())
            self._old = before_edit(rng, self.case, edit)
            self.notes.append(f"trained first, by {self._route}, before an edit of {edit}:\n{self._old}")

    def run(self):
        if trained := self._attempt("train", self._train):
            self._policy, self._result = trained
            self._proven = self._result.certificate == "proven"
            self._lower, self._upper = self._costs(self._result.lower_bound, self._result.upper_bound)
            self.notes.append(str(self._result))
            if not self.oracle.solved:
                self._find("missed refusal", f"the optimum is {self.oracle.optimum}, but: {self._summary()}")
                return self
            self._check_bounds()
            self._attempt("future_value", self._check_future)
            if self._proven:
                self._attempt("the first decision", self._check_decision)
            if self._proven and self._result.status == "converged":
                self._attempt("the policy", self._check_policy)
        return self

    def _find(self, verdict, evidence):
        self.findings.setdefault(verdict, " ".join(evidence.split()))

    def _attempt(self, what, step):
        try:
            return step()
        except BadDecisionError as error:
            self._find("wrong decision", f"{what}: {error}")
        except UnsolvedError as error:
            self._find("unchecked", f"{what}: {error}")
        except Exception as error:
            self.notes.append(traceback.format_exc())
            if what != "train" or not self._rightly_refused(error):
                frame = traceback.extract_tb(error.__traceback__)[-1]
                place = f"{Path(frame.filename).name}:{frame.lineno}"
                self._find("false refusal", f"{what}: {type(error).__name__} at {place}: {error}")
        return None

    def _rightly_refused(self, error):
        if isinstance(error, cutbank.UnboundedError):
            return self.oracle.optimum == -math.inf or (self.oracle.solved and self.oracle.partly_unbounded())
        return isinstance(error, cutbank.InfeasibleError) and self.oracle.optimum == math.inf

    def _train(self):
        problem, progress = self.guise.problem(self.case), self._iterations.append
        if self._old:
            return train_after(lambda: self.guise.problem(self._old), problem, self._route, self.settings, progress)
        return cutbank.train(problem, progress=progress, **self.settings)

    def _costs(self, lower, upper):
        """Cutbank's bounds as bounds on the case's cost."""
        ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
        return [float(end) / self.guise.cost_unit for end in ends[:: self.guise.sign]]

    def _summary(self):
        result = self._result
        return f"[{self._lower:.10g}, {self._upper:.10g}], {result.certificate}, {result.status} in {result.iterations}"

    def _hold(self, place, lower, upper, truth):
        self.notes.append(f"{place}: {lower:.12g} <= {truth:.12g} <= {upper:.12g}")
        tolerance = max(self.oracle.tolerance, 1e-7 * abs(truth) if math.isfinite(truth) else 0)
        if not lower <= truth + tolerance or (self._proven and not upper >= truth - tolerance):
            self._find("wrong bound", f"{place}: {truth:.10g} is not in [{lower:.10g}, {upper:.10g}]")

    def _check_bounds(self):
        self._hold("at the end", self._lower, self._upper, self.oracle.optimum)
        for step in self._iterations:
            self._hold(
                f"iteration {step.number}", *self._costs(step.lower_bound, step.upper_bound), self.oracle.optimum
            )
        gap = self._upper - self._lower
        if self._result.status == "converged":
            # With no start and no constants the ceilings are all the size there is, and zero has their rounding.
            sizeless = (
                self.oracle.optimum == 0 and not any(self.case.initial.values()) and self.guise.ceiling < math.inf
            )
            rounding = 1e-13 * self.guise.ceiling if sizeless else self.oracle.tolerance
            if not gap <= GAP * abs(self.oracle.optimum) + rounding and self._proven:
                self._find("wrong bound", f"the gap is open: {self._summary()}")
        elif not gap <= self.oracle.tolerance:  # no relative gap closes on an optimum of zero
            self._find("not converged", self._summary())
        if not self._proven:
            self._find("not proven", self._summary())

    def _check_future(self):
        if not self._probes:
            return
        node = self._belief[0][0]
        names = self.guise.shuffled(self.case.periods[node].states, node)
        rows = [[self.guise.state(state)[name] for name in names] for state, _ in self._probes]
        lower, upper = self._policy.future_value(node, rows, dict(self._belief))
        for (state, truth), *ends in zip(self._probes, lower, upper, strict=True):
            self._hold(f"future_value({node}, {state})", *self._costs(*ends), truth)

    def _check_decision(self):
        branches = self.oracle.forks[START].branches
        if self._result.decision is None:
            if len(self.case.outcomes[branches[0].node]) == len(self.case.successors[START[0][0]]) == 1:
                raise BadDecisionError("there is none, though the first stage is not random")
            return
        costs = []
        for branch in branches:
            period = self.case.periods[branch.node]
            decision, cost = self.guise.decision(period, self._result.decision)
            cost += self.oracle.stage_cost(branch, self.case.initial, decision)
            costs.append(
                cost + self.oracle.future_after(branch.belief, {name: decision[name] for name in period.states})
            )
        cost = self.oracle.forks[START].measure(costs)
        self.notes.append(f"the first decision costs {cost:.12g}")
        if not cost <= self._upper + self.oracle.tolerance:
            self._find("wrong decision", f"the first decision costs {cost:.10g}: {self._summary()}")

    def _decide(self, branch, state):
        seen = self.guise.observation(branch.observation)
        period = self.case.periods[branch.node]
        given = self.guise.state({name: state[name] for name in period.incoming})
        node, belief = branch.node, dict(branch.belief)
        if self._in_arrays:
            stage, members = self._policy.problem.nodes[node].stage, self.case.group(node)
            rows = [given[name] for name in stage.incoming], [seen[name] for name in stage.noise]
            found = self._policy.decide_many(node, rows[:1], rows[1:], [[belief.get(name, 0) for name in members]])
            values = stage.reported(found.columns[0])
        else:
            values = self._policy.decide(node, given, seen, belief=belief).values
        decision, surcharge = self.guise.decision(period, values)
        self.notes.append(f"at {branch}, from {state}: {decision}")
        return decision, surcharge

    def _check_policy(self):
        cost = self.oracle.policy_cost(self._decide)
        self.notes.append(f"the policy costs {cost:.12g}")
        if not cost <= self._upper + self.oracle.tolerance:
            self._find("policy above bound", f"the policy costs {cost:.10g}: {self._summary()}")
        # Decisions may break each row by the tolerance, and gain a little from all of them.
        if cost < self.oracle.optimum - 100 * self.oracle.tolerance:
            self._find("oracle beaten", f"a feasible policy costs {cost:.10g}, under {self.oracle.optimum:.10g}")

    def __str__(self):
        truth = f"optimum {self.oracle.optimum:.12g}"
        verdicts = [f"{verdict.upper()}: {evidence}" for verdict, evidence in self.findings.items()]
        return "\n".join(
            map(str, [self.case, self.guise, self.settings, truth, *self.notes, *(verdicts or ["PASSED"])])
        )
