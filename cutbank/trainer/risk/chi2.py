"""The chi-square ball."""

import math

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import number, spec_text
from cutbank.trainer.risk.compiled import compiled
from cutbank.trainer.risk.measure import Reweigh, RiskMeasure

LARGEST_RADIUS = 1e12


class ChiSquare(RiskMeasure):
    """The sum of `(weights - nominal)**2 / nominal` is at most `radius**2`."""

    def __init__(self, radius: float) -> None:
        self.radius = number("radius", radius, 0, LARGEST_RADIUS)

    @property
    def spec(self) -> str:
        return spec_text("chi2", radius=self.radius)

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        radius, possible = self.radius, np.flatnonzero(nominal)
        if radius == 0 or len(possible) == 1:
            return lambda values: (nominal.copy(), 0.0)
        tilt = compiled(_tilt)

        def reweigh(values: Floats) -> tuple[Floats, float]:
            order = possible[values[possible].argsort()[::-1]]
            weights = np.zeros(len(values))
            weights[order] = tilt(values[order], nominal[order], radius)
            return weights, 0.0

        return reweigh


def _tilt(values: Floats, nominal: Floats, radius: float) -> Floats:
    """The worst weights for values in descending order, with positive `nominal`.

    They are proportional to `nominal * max(values - threshold, 0)`. Outcomes join, worst first, until the threshold
    that uses up the radius lies above the next. Every running sum has terms of one sign, so a probability of 1e-300
    beside one of 1 loses nothing to cancellation.
    """
    size, span = len(values), values[0] - values[-1]
    if not span > 0:
        return nominal.copy()
    left_out = np.zeros(size)
    for at in range(size - 1, 0, -1):
        left_out[at - 1] = left_out[at] + nominal[at]

    mass = squares = lead = slack = 0.0  # `lead` is how far the members' mean is above the next value
    members = heaviest = 0
    for at in range(size):
        stays = mass / (mass + nominal[at])
        squares += nominal[at] * stays * lead * lead
        mass += nominal[at]
        members = at + 1
        heaviest = at if nominal[at] > nominal[heaviest] else heaviest
        slack = radius * radius * mass - left_out[at]
        if members < size:
            lead = lead * stays + (values[at] - values[at + 1]) / span
            if lead > 0 and slack >= 0 and slack * mass * lead * lead >= squares:
                break

    weights, centred = np.zeros(size), np.zeros(size)
    mean = deviation = 0.0
    for at in range(members):
        weights[at] = nominal[at] / mass
        centred[at] = (values[at] - values[heaviest]) / span
        mean += weights[at] * centred[at]
    for at in range(members):
        centred[at] -= mean
        deviation = math.hypot(deviation, math.sqrt(weights[at]) * centred[at])
    if deviation > 0:
        for at in range(members):
            weights[at] = max(weights[at] + weights[at] * centred[at] / deviation * math.sqrt(slack), 0.0)
    return weights
