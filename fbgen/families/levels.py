"""The cost of a bank's responses: the logarithm of a p-norm of what is unwanted, plus a price on passband bumps."""

from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Array, Floats
from fbgen.families.newton import soft_peak

FLOOR = 10 ** (-170 / 20)  # no word length could keep a lower stopband
_FREE_GAIN = 10 ** (0.35 / 20)
_BUMP_PRICE = 400.0


@dataclass(frozen=True, eq=False)
class Pulls:
    """How the cost varies with the squared magnitude `u` at each point.

    With `du` the gradient of `u`, the gradient is the sum of `slopes * du`, and the Hessian that of `slopes` times the
    Hessian of `u` plus `bends * du du'`, less `flattening * g g'`, where `g` is the sum of `stop_slopes * du`.
    """

    slopes: Floats
    bends: Floats
    stop_slopes: Floats
    flattening: float


@dataclass(frozen=True, eq=False)
class Levels:
    """`unwanted` marks some points of the responses. `lobe_points` of them span a sidelobe of each kind of band."""

    unwanted: Array
    lobe_points: float
    order: float

    def peak(self, powers: Floats) -> float:
        return float(np.sqrt(powers[self.unwanted].max()))

    def value(self, powers: Floats) -> float:
        excess = powers[powers > _FREE_GAIN**2] - _FREE_GAIN**2
        level = soft_peak(powers[self.unwanted] + FLOOR**2, self.order)[0]
        return level + _BUMP_PRICE / self.lobe_points * float(excess @ excess)

    def pulls(self, powers: Floats) -> Pulls:
        unwanted = powers[self.unwanted] + FLOOR**2
        stop_slopes, bends = np.zeros_like(powers), np.zeros_like(powers)
        slopes = soft_peak(unwanted, self.order)[1] / (2 * unwanted)
        stop_slopes[self.unwanted] = slopes
        bends[self.unwanted] = (self.order / 2 - 1) * slopes / unwanted
        excess, price = np.maximum(powers - _FREE_GAIN**2, 0), 2 * _BUMP_PRICE / self.lobe_points
        # The norm itself is convex, unlike its logarithm, so it is the norm's curvature that is used.
        return Pulls(stop_slopes + price * excess, bends + price * (excess > 0), stop_slopes, max(self.order - 2, 0))
