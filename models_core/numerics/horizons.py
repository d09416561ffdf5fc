"""Far ahead, a forecast changes so smoothly from step to step that a few steps give all the others.

The steps after the 64th are cut into stretches that double in length. On each, a polynomial through 14 of its steps
matches any sum of decaying exponentials or powers to about 1e-10, so 10,000 steps cost under 200 matrices.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebvander

from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.utils.errors import Notice
from models_core.utils.interrupts import stop_if_abandoned

_NEAR, _NODES = 64, 14
_SHORTEST_SKIPPED = 256
"""A horizon up to this one is always worked through step by step."""
_ROUGHNESS = 1e-8
_Item = TypeVar("_Item")
MatricesAt = Callable[[Sequence[int], list[Notice]], Iterator[Matrix]]
"""Yields the matrices of some rising steps, and appends its warnings to the list."""


def pick(steps: Iterable[_Item], wanted: Sequence[int]) -> Iterator[_Item]:
    """Yield the items of these rising step numbers, which count from 1."""
    numbers = set(wanted)
    for number, item in zip(range(1, wanted[-1] + 1), steps, strict=False):
        stop_if_abandoned()
        if number in numbers:
            yield item


def after_steps(start: Matrix, constant: Matrix | float, rate: Matrix, count: int) -> Matrix:
    """Return x after `count` steps of x -> constant + rate * x, element by element."""
    if not count:
        return start
    power = rate**count
    if not np.count_nonzero(constant):
        return power * start
    steady = np.abs(1 - rate) < 1e-12
    return power * start + constant * np.where(steady, count, (1 - power) / np.where(steady, 1.0, 1 - rate))


@dataclass(frozen=True)
class Stretch:
    """The steps `first` to `last`, of which only the `nodes` are computed."""

    first: int
    last: int

    @cached_property
    def nodes(self) -> Index:
        """Return Chebyshev's points, as whole steps. They include both ends."""
        if self.is_exact:
            return np.arange(self.first, self.last + 1)
        places = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
        return np.unique(np.round(self.first + places * (self.last - self.first)).astype(np.int64))

    @property
    def is_exact(self) -> bool:
        """Return whether every step is a node."""
        return self.last - self.first < _NEAR - 1

    def _polynomials(self, steps: Index) -> Matrix:
        return chebvander(2 * (steps - self.first) / (self.last - self.first) - 1, len(self.nodes) - 1)

    @cached_property
    def weights(self) -> Matrix:
        """Return the (steps, nodes) weights that give each step's value from those at the nodes."""
        if self.is_exact:
            return np.eye(len(self.nodes))
        every = self._polynomials(np.arange(self.first, self.last + 1))
        return np.linalg.solve(self._polynomials(self.nodes).T, every.T).T

    @cached_property
    def positive_rule(self) -> tuple[Index, Vector]:
        """Return some steps, and positive weights for them, that sum the same polynomials exactly as the nodes do."""
        steps = np.arange(self.first, self.last + 1)
        if self.is_exact:
            return steps, np.ones(len(steps))
        weights, _ = scipy.optimize.nnls((every := self._polynomials(steps)).T, every.sum(axis=0), maxiter=10_000)
        return steps[weights > 0], weights[weights > 0]

    def is_smooth(self, values: Matrix, scale: Matrix | float) -> bool:
        """Return whether the highest terms of the polynomials through these (nodes, n) values are negligible."""
        if self.is_exact:
            return True
        return bool((np.abs(np.linalg.solve(self._polynomials(self.nodes), values)[-2:]) <= _ROUGHNESS * scale).all())


@lru_cache(maxsize=8)
def stretches(horizon: int) -> tuple[Stretch, ...]:
    """Cut the steps 1 to `horizon` into stretches. Return none if the horizon is too short to gain from that."""
    if horizon <= _SHORTEST_SKIPPED:
        return ()
    ends = [0, _NEAR // 2, *(_NEAR << doubling for doubling in range(((horizon - 1) // _NEAR).bit_length())), horizon]
    return tuple(Stretch(before + 1, last) for before, last in pairwise(ends))


def matrices_needed(horizon: int) -> int:
    """Return how many steps' matrices make up a cumulative forecast."""
    return sum(len(stretch.nodes) for stretch in stretches(horizon)) or horizon


def summation_rule(horizon: int) -> tuple[Index, Vector]:
    """Return a few steps and their positive weights, which sum a smooth series over steps 1 to a distant `horizon`."""
    steps, weights = zip(*(stretch.positive_rule for stretch in stretches(horizon)), strict=True)
    return np.concatenate(steps), np.concatenate(weights)


def _sums_from_nodes(wanted: Sequence[int], matrices_at: MatricesAt) -> Iterator[Matrix]:
    """Stop early where the steps are not smooth, as where a matrix had to be repaired or a variance kept in range."""
    plan, notices, total = stretches(wanted[-1]), list[Notice](), np.zeros(1)
    matrices = matrices_at([int(step) for stretch in plan for step in stretch.nodes], notices)
    for stretch in plan:
        own = [step - stretch.first for step in wanted if stretch.first <= step < stretch.last]
        shares, probes = stretch.weights.cumsum(axis=0)[[*own, -1]], []
        sums = [total] * len(shares)
        for column, matrix in zip(shares.T, matrices, strict=False):
            sums = [part + share * matrix if share else part for part, share in zip(sums, column, strict=True)]
            probes.append([*matrix.diagonal(), matrix.trace() + abs(matrix.sum())])
        if notices or not stretch.is_smooth(np.array(probes), np.max(probes, axis=0)):
            return
        yield from sums if stretch.last in wanted else sums[:-1]
        total = sums[-1]


def running_sums(wanted: Sequence[int], matrices_at: MatricesAt, notices: list[Notice]) -> Iterator[Matrix]:
    """Yield the sum of the matrices of steps 1 to s, for each of these rising s."""
    done = 0
    if stretches(wanted[-1]) and len(wanted) <= matrices_needed(wanted[-1]):
        for total in _sums_from_nodes(wanted, matrices_at):
            yield total
            done += 1
    if done < len(wanted):
        yield from pick(accumulate(matrices_at(range(1, wanted[-1] + 1), notices)), wanted[done:])
