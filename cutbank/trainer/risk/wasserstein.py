"""The Wasserstein ball, with extra support points and bounds on moments (Duque and Morton)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from cutbank.errors import InputError, ModelError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import items, number, spec_text, table, unknown
from cutbank.trainer.risk.compiled import compiled
from cutbank.trainer.risk.measure import LinearForm, Reweigh, RiskMeasure
from cutbank.trainer.risk.polytope import Polytope, polytope
from cutbank.trainer.risk.transport import distances, neighbours, worst_transport


class Wasserstein(RiskMeasure):
    """The cost of carrying the nominal probabilities to the weights is at most `radius`, in the noise's own units.

    Each of `extra_outcomes` gives a value to every noise name. `moments` gives the least and the greatest mean of a
    noise (`"inflow"`) or of a product of two (`"inflow*price"`). Neither applies where what follows has no noise.
    """

    uses_outcomes = True

    def __init__(
        self,
        radius: float,
        norm: float | str = 1,
        extra_outcomes: Sequence[Mapping[str, float]] | None = None,
        moments: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.radius = number("radius", radius, 0)
        if isinstance(norm, bool) or norm not in (1, 2, math.inf, "inf"):
            raise InputError(f"norm must be 1, 2 or inf, not {norm!r}")
        self.norm = math.inf if norm in (math.inf, "inf") else int(norm)
        self.extra = [] if extra_outcomes in (None, [], ()) else _read_outcomes(extra_outcomes)
        bounds = {} if moments is None else table("moments", moments)
        self.moments = {key: _read_bounds(f"moments[{key!r}]", bounds[key]) for key in sorted(bounds)}

    @property
    def spec(self) -> str:
        optional = {"extra_outcomes": self.extra or None, "moments": self.moments or None}
        return spec_text("wasserstein", radius=self.radius, norm=self.norm, **optional)

    def extra_outcomes(self, names: tuple[str, ...]) -> Floats | None:
        if not self.extra or not names:
            return None
        for name in self.extra[0]:
            if name not in names:
                raise ModelError(f"wasserstein's extra_outcomes: {unknown('noise', name, names)}")
        if missing := [name for name in names if name not in self.extra[0]]:
            raise ModelError(f"wasserstein's extra_outcomes give no value for the noise {', '.join(missing)}")
        return np.array([[outcome[name] for name in names] for outcome in self.extra])

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        near, transport, radius = neighbours(outcomes, self.norm), compiled(worst_transport), self.radius
        nominal = np.array(nominal, dtype=float)
        features, limits = self._moment_rows(outcomes, names)
        plans = self._plans(nominal, outcomes, features, limits) if len(limits) else None
        sources = np.count_nonzero(nominal)

        def reweigh(values: Floats) -> tuple[Floats, float]:
            weights = transport(np.array(values, dtype=float), nominal, near.order, near.distance, radius)
            if plans is None or (features @ weights <= limits).all():
                return weights, 0.0
            gains = (values - values.min()) / (np.ptp(values) or 1.0)
            plan = plans.maximise(np.append(np.tile(gains, sources), np.zeros(1 + len(limits))))
            return plan[: sources * len(values)].reshape(sources, -1).sum(axis=0), 0.0

        return reweigh

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        """A row for each pair of outcomes. The auxiliaries price each source, the distance, and each moment bound."""
        features, limits = self._moment_rows(outcomes, names)
        if len(limits):
            self._plans(nominal, outcomes, features, limits)  # an empty set would leave the LP unbounded
        usage, available = self._usage(nominal, outcomes, features, limits)
        arrivals = sparse.kron(np.ones((np.count_nonzero(nominal), 1)), sparse.eye_array(len(nominal)), format="csr")
        lower = np.append(np.full(np.count_nonzero(nominal), -np.inf), np.zeros(1 + len(limits)))
        matrix = sparse.csr_array(sparse.hstack([-arrivals, usage.T]))
        return LinearForm(np.append(np.zeros(len(nominal)), available), matrix, lower)

    def _usage(
        self, nominal: Floats, outcomes: Floats, features: Floats, limits: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        """What a unit moved from each source to each outcome uses, and how much there is.

        The rows are each source's probability, which is used up exactly; then distance and the moment bounds.
        """
        sources = np.flatnonzero(nominal)
        distance = distances(outcomes, self.norm)[sources].ravel()
        longest = distance.max() or 1.0
        departures = sparse.kron(sparse.eye_array(len(sources)), np.ones((1, len(nominal))), format="csr")
        others = sparse.csr_array(np.vstack((distance / longest, np.tile(features, len(sources)))))
        available = np.concatenate((nominal[sources], [min(self.radius, longest) / longest], limits))
        return sparse.csr_array(sparse.vstack([departures, others])), available

    def _plans(self, nominal: Floats, outcomes: Floats, features: Floats, limits: Floats) -> Polytope:
        """The transport plans within the radius and the moment bounds, each followed by its slacks."""
        usage, available = self._usage(nominal, outcomes, features, limits)
        slacks = sparse.eye_array(len(available), 1 + len(limits), k=1 + len(limits) - len(available))
        plans = polytope(sparse.csr_array(sparse.hstack([usage, slacks])), available)
        if plans is None:
            raise ModelError(
                f"no distribution within the Wasserstein radius {self.radius:g} meets the bounds on the moments of "
                f"{', '.join(self.moments)}: widen the bounds or the radius"
            )
        return plans

    def _moment_rows(self, outcomes: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats]:
        """The bounds that can bind, as `features @ weights <= limits`, with each feature scaled to [0, 1]."""
        features, limits = [], []
        for key, (least, most) in self.moments.items() if names else ():
            moment = outcomes[:, _factors(key, names)].prod(axis=1)
            for feature, limit in ((-moment, -least), (moment, most)):
                if limit < feature.max():
                    span = np.ptp(feature) or abs(feature[0]) or 1.0
                    features.append((feature - feature.min()) / span)
                    limits.append(max((limit - feature.min()) / span, -1.0))
        return np.reshape(features, (len(limits), len(outcomes))), np.array(limits)


def _factors(key: str, names: tuple[str, ...]) -> list[int]:
    """The positions of the one or two noises in a moment's name. A noise's own name may hold a star."""
    if key in names:
        return [names.index(key)]
    for at in (at for at, letter in enumerate(key) if letter == "*"):
        left, right = key[:at].strip(), key[at + 1 :].strip()
        if left in names and right in names:
            return [names.index(left), names.index(right)]
    stray = next((part.strip() for part in key.split("*") if part.strip() not in names), None)
    cause = "only a noise or a product of two can be bounded" if stray is None else unknown("noise", stray, names)
    raise ModelError(f"wasserstein's moment {key!r}: {cause}")


def _read_outcomes(given: object) -> list[dict[str, float]]:
    outcomes = []
    for at, entry in enumerate(items("extra_outcomes", given)):
        place = f"extra_outcomes[{at}]"
        outcomes.append({name: number(f"{place}[{name!r}]", value) for name, value in table(place, entry).items()})
        if outcomes[-1].keys() != outcomes[0].keys():
            raise InputError(f"{place} must name the same noises as extra_outcomes[0]")
    return outcomes


def _read_bounds(name: str, given: object) -> tuple[float, float]:
    pair = items(name, given)
    if len(pair) != 2:
        raise InputError(f"{name} must be [least, greatest], not {given!r}")
    least = -math.inf if pair[0] in (-math.inf, "-inf") else number(f"{name}[0]", pair[0])
    return least, math.inf if pair[1] in (math.inf, "inf") else number(f"{name}[1]", pair[1], least)
