"""Functions to build problems from: waves, narrow features and convex penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.random import Generator

import ocp

NARROWEST = 0.003  # of the horizon


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def signed(rng: Generator, low: float, high: float, size=None):
    """Numbers of either sign, with magnitudes between `low` and `high`."""
    return rng.choice([-1.0, 1.0], size) * rng.uniform(low, high, size)


def wave(rng: Generator, s: ca.SX) -> ca.SX:
    """A smooth function that turns a few times on [0, 1], with an amplitude of about 1."""
    slow, fast = (
        ocp.sin(rng.uniform(*band) * s + rng.uniform(0, 2 * np.pi)) for band in ((3, 9), (9, 16))
    )
    return rng.uniform(0.7, 1) * slow + rng.uniform(0, 0.25) * fast


def waves(rng: Generator, s: ca.SX, count: int) -> ca.SX:
    return ocp.vertcat(*(wave(rng, s) for _ in range(count)))


@dataclass(frozen=True)
class Feature:
    """A Gaussian pulse, or a window between two steps. Its height is 1."""

    smooth: bool
    start: float
    stop: float

    @property
    def marks(self) -> np.ndarray:
        """Times at which an integrator must stop, so as not to step over it."""
        if not self.smooth:
            return np.array([self.start, self.stop])
        return (self.start + self.stop) / 2 + (self.stop - self.start) * np.arange(-3, 3.1, 0.5)

    def height(self, s: ca.SX) -> ca.SX:
        if self.smooth:
            return ocp.exp(-(self._distance(s) ** 2))
        before = ocp.where(s < self.stop, 1, 0)
        return ocp.where(s < self.start, 0, before) if self.start > 0 else before

    def rise(self, s: ca.SX) -> ca.SX:
        """The integral of the height, scaled to go from 0 to 1."""
        if self.smooth:
            return (1 + ca.erf(self._distance(s))) / 2
        share = (s - self.start) / (self.stop - self.start)
        before = ocp.where(s < self.stop, share, 1)
        return ocp.where(s < self.start, 0, before) if self.start > 0 else before

    def _distance(self, s: ca.SX) -> ca.SX:
        return (2 * s - self.start - self.stop) / (self.stop - self.start)


def draw_feature(rng: Generator, shape: str, centre: float, widest: float) -> Feature:
    if shape == "step" and rng.random() < 0.3:
        return Feature(False, 0.0, centre)  # a single step
    width = log_uniform(rng, NARROWEST, widest)
    return Feature(shape == "pulse", centre - width / 2, centre + width / 2)


class Penalty(NamedTuple):
    """A strongly convex function, its derivative, and the inverse of that."""

    value: Callable
    slope: Callable
    inverse: Callable


QUADRATIC = Penalty(lambda z: z**2 / 2, lambda z: z, lambda y: y)
QUARTIC = Penalty(
    lambda z: z**2 / 2 + z**4 / 12,
    lambda z: z + z**3 / 3,
    lambda y: 2 * ocp.sinh(ca.asinh(1.5 * y) / 3),  # from sinh 3a = 3 sinh a + 4 sinh^3 a
)
EXPONENTIAL = Penalty(lambda z: ocp.cosh(z) - 1, ocp.sinh, ca.asinh)


def soft_absolute(z: ca.SX) -> ca.SX:
    """A convex function whose curvature vanishes far from zero, where Newton steps overshoot."""
    return ocp.sqrt(1 + 4 * z**2) / 2
