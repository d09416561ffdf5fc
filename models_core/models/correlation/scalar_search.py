"""The search finds the weights (a, b) of one driver and one lag in few evaluations of the likelihood.

In (a, b) the loss has a narrow, curved valley. It is nearly a parabola in the correlations' amplitude
s = a / (1 - b^2)^power, and its curvature is nearly steady in the memory v = artanh(b). So the search steps in (s, v),
to the minimum of a `Surrogate`.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from models_core.models.optimisation.optimiser import CONVERGED, Objective, Region, Solution, descend
from models_core.models.optimisation.surrogate import Surrogate
from models_core.numerics.arrays import Vector

_RADIUS = 1.2
"""No step has a greater `_length` than this."""
_MOST_STEPS = 20
_MOST_BLOCKED = 3
_FLAT, _SHARP = 0.1, 100.0
"""Two sizes of loss. Below the first the surrogate is of no use, and below the second its tolerance is tighter.

In a flat loss even a small gain takes a long step, over which the surrogate's curvature is in doubt.
"""
_SAME_VALLEY = 0.2
_FIRST_STEP = 0.3
_Record = tuple[float, float, float, float, float]
"""A record is the loss's value, its slopes in s and v, and then s and v."""


def _length(x: float, y: float) -> float:
    """Return the length of a step that multiplies the amplitude by 1 + x, and adds y to the memory."""
    return max(abs(math.log1p(x)), abs(y)) if x > -1 else math.inf


def _within(radius: float, x: float, y: float) -> bool:
    return _length(x, y) <= radius


@dataclass
class ScalarSearch:
    """A scalar search descends from one start after another, on one objective.

    Attributes:
        objective: The loss as a function of (a, b).
        region: The limits on (a, b).
        products: How many correlations the loss counts, over all the days.
        noisy: Whether outer products drive the equation. They are nearly independent from day to day, so the amplitude
            has the power 1/2. Realized matrices persist, and give it the power 1.
    """

    objective: Objective
    region: Region
    products: int
    noisy: bool
    _optima: list[Solution] = field(default_factory=list)

    @property
    def _power(self) -> float:
        return 0.5 if self.noisy else 1.0

    def _place(self, point: Vector) -> tuple[float, float]:
        a, b = point.tolist()
        return a / (1 - b * b) ** self._power, math.atanh(b)

    def _point(self, amplitude: float, memory: float) -> Vector:
        b = math.tanh(max(memory, 0.0))
        return np.array([amplitude * (1 - b * b) ** self._power, b])

    def _record(self, point: Vector) -> _Record:
        value, gradient, _ = self.objective(point)
        (a, b), (by_a, by_b), (amplitude, memory) = point.tolist(), gradient.tolist(), self._place(point)
        return value, by_a * a / amplitude, by_b * (1 - b * b) - 2 * self._power * a * b * by_a, amplitude, memory

    def _information(self, point: Vector) -> float:
        """Return half the loss's curvature in log s, if each correlation were a filter of independent unit shocks."""
        a, b = point.tolist()
        return self.products * a * a / (1 - b * b)

    def _share_of_information(self, start: Vector, record: _Record) -> float:
        """Return the share of `_information` that the drivers are taken to have.

        That of realized matrices depends on how they were measured. It is set so that the first step is a moderate one.
        """
        _, by_amplitude, by_memory, amplitude, _ = record
        pull = max(math.hypot(by_amplitude * amplitude, by_memory), CONVERGED)
        return 1.0 if self.noisy else pull / (2 * _FIRST_STEP * self._information(start))

    @staticmethod
    def _surrogate(records: list[_Record], unit: float) -> Surrogate:
        """Return the surrogate about the first record, in the relative change of s, in v, and in this unit of loss."""
        (value, _, _, amplitude, memory), table = records[0], np.array(records)
        places = (table[:, 3:] - (amplitude, memory)) / (amplitude, 1.0)
        seen = (table[:, :3] - (value, 0.0, 0.0)) * (1 / unit, amplitude / unit, 1 / unit)
        return Surrogate.through(places, seen, 1e-13 * abs(value) / unit)

    def _known_optimum(self, point: Vector, value: float) -> Solution | None:
        """Return an earlier start's optimum, if it is lower than this value and the search has come close to it."""
        amplitude, memory = self._place(point)
        for known in self._optima:
            there = self._place(known.point)
            if known.value <= value and math.hypot(amplitude / there[0] - 1, memory - there[1]) < _SAME_VALLEY:
                return known
        return None

    def __call__(self, start: Vector) -> Solution:
        """Find the local minimum below a start, to the tolerance of `descend`.

        That function takes over where the loss is nearly flat, or where an upper limit keeps blocking the way.
        """
        if self._information(start) < _FLAT or not math.isfinite((first := self._record(start))[0]):
            return descend(self.objective, start, self.region)
        records, best, radius, blocked = [first], start, _RADIUS, 0
        share = self._share_of_information(start, first)
        for _ in range(_MOST_STEPS):
            unit, (value, _, _, amplitude, memory) = share * self._information(best), records[0]
            x, y, gain = self._surrogate(records, unit).step(partial(_within, radius), -memory)
            if unit < _FLAT or (gain and not 0 < _length(x, y) < math.inf):
                break
            point = self._point(amplitude * (1 + x), memory + y)
            if not self.region.holds(point):
                blocked += 1
                if blocked > _MOST_BLOCKED:
                    break
                radius = _length(x, y) / 2
                continue
            if gain * unit < CONVERGED * min(unit / _SHARP, 1.0) and _length(x, y) < radius / 4:
                self._optima.append(Solution(point, value - gain * unit / 2, converged=True))
                return self._optima[-1]
            if known := self._known_optimum(point, value):
                return known
            if (record := self._record(point))[0] < value:
                records, best, radius = [record, *records], point, min(2 * radius, _RADIUS)
                continue
            radius = _length(x, y) / 2
            if math.isfinite(record[0]):
                records.append(record)
        return descend(self.objective, best, self.region)
