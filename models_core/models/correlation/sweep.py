"""Run the likelihood's kernel over tiles of data, with its working memory and, for a large matrix, its threads."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from models_core.models.correlation.layout import Elements, tiled
from models_core.numerics.arrays import Array, Cube, Index, Matrix, Vector, triangle
from models_core.numerics.kernels.blocks import CELLS
from models_core.numerics.kernels.cholesky import block_count, place_of
from models_core.numerics.kernels.likelihood import (
    DENSITIES,
    GAUSSIAN_PAIRS,
    SLOPES,
    STARTS,
    VECTORS,
    WISHART,
    matrix_likelihood,
)
from models_core.numerics.kernels.simd import PAD, PART, PARTS, WIDTH, scratch
from models_core.utils.threads import finish_in_order, share_out, thread_count

_SHARED_ORDER = 48
"""From this many assets, a few tiles' densities take much longer than waking a thread."""
_ELEMENTS_A_TURN = 10_000
"""A thread takes as many tiles at a time as have about this many elements."""
_SKIPPED = np.zeros((0, 0, 0))


class Outputs(NamedTuple):
    """The outputs of `matrix_likelihood`, whose docstring describes them."""

    daily: Cube
    white: Cube
    slopes: Matrix
    d_levels: Matrix
    d_observed: Cube
    d_vectors: Cube


@dataclass(frozen=True)
class _Arrangement:
    """Where the kernel puts each element among the blocks, and holds each thread's working room."""

    places: Index
    assets: Index
    rooms: list[tuple[Array, ...]]


@dataclass
class Sweep:
    """A sweep holds one window's data in tiles, and the working memory that `matrix_likelihood` needs for them.

    The fields are that kernel's arguments of the same names. The memory is reused, so runs must not overlap.
    """

    elements: Elements
    days: int
    wishart: bool
    normalise: bool
    vectors: Cube
    matrices: Cube
    observed: Cube
    seen: Cube
    """A table with 1 where an asset has a value and 0 where it has a gap. It has no rows if there is no gap."""

    def __post_init__(self) -> None:
        self._threads = thread_count() if self.elements.order >= _SHARED_ORDER else 1
        self._turn = 1 if self._threads == 1 else max(_ELEMENTS_A_TURN // len(self.elements), 1)
        self._valid = tiled([np.full((self.days, 2), [1.0, 2.0])], self.days)
        self._unread = scratch(len(self.observed), self.elements.n_assets, WIDTH)
        self._arrangements: dict[int, _Arrangement] = {}
        self._starts = _SKIPPED

    def _arrange(self, density: int, lags: int) -> _Arrangement:
        elements, m, order = self.elements, len(self.elements), self.elements.order
        assets, count = elements.rows[elements.on_diagonal], block_count(order + (density == VECTORS))
        size = 3 if density == GAUSSIAN_PAIRS else CELLS * count * (count + 1) // 2
        rows, within = size * len(assets) // order, place_of(*triangle(order))
        places = np.arange(m) if density == GAUSSIAN_PAIRS else (np.arange(0, rows, size)[:, None] + within).ravel()
        shapes = [
            (1, WIDTH + PAD),
            (self._turn, m, WIDTH + PAD * (lags != 1)),
            (self._turn * PARTS, rows, PART),
            (PARTS * self.wishart, rows, PART),
            (2, size, PART),
            (2 * order + 1, WIDTH),
        ]
        return _Arrangement(places, assets, [tuple(scratch(*shape) for shape in shapes) for _ in range(self._threads)])

    def run(
        self,
        constant: Vector,
        a: Matrix,
        b: Matrix,
        means: Matrix,
        target: Vector,
        dof: float,
        pooled: bool,
        upstream: bool,
        sequence: Index | None = None,
    ) -> Outputs | None:
        """Run the kernel over all the tiles.

        Args:
            constant: The (m,) intercept of the recursion in Q - target.
            a: The drivers' weights, (drivers, m).
            b: The lags' weights, (lags, m).
            means: The drivers' means, (drivers, m).
            target: The (m,) target.
            dof: The Student-t degrees of freedom, or 0 for the Gaussian.
            pooled: Whether the slopes in A and B may be summed over the elements, and no others are wanted.
            upstream: Whether the slopes in the data are wanted.
            sequence: If the whitened observations of a full likelihood are wanted, the order in which to whiten them.

        Returns:
            The kernel's outputs, of which only those that were asked for have meaning; or None if some matrix is not
            positive definite.
        """
        elements, tiles, m = self.elements, len(self.observed), len(self.elements)
        closed_form = elements.order == 2 and self.normalise and not dof and sequence is None
        density = WISHART if self.wishart else GAUSSIAN_PAIRS if closed_form else VECTORS
        if density not in self._arrangements:
            self._arrangements[density], self._starts = self._arrange(density, len(b)), np.zeros((tiles, len(b), m))
        arrangement = self._arrangements[density]
        places, assets = arrangement.places, arrangement.assets
        if sequence is not None and (sequence != assets).any():
            ranks = np.argsort(sequence)[[elements.rows, elements.columns]]
            places, assets = place_of(ranks.max(axis=0), ranks.min(axis=0)), sequence
        outputs = Outputs(
            daily=np.zeros((tiles, 2, WIDTH)),
            white=self._unread if sequence is None else scratch(*self._unread.shape),
            slopes=scratch(len(a) + len(b), WIDTH) if pooled else np.zeros((len(a) + len(b), m)),
            d_levels=np.zeros((0 if pooled else 2, m)),
            d_observed=scratch(*self._unread.shape) if upstream else self._unread,
            d_vectors=scratch(*self.vectors.shape) if upstream else _SKIPPED,
        )
        arguments = (
            *(self.vectors, self.matrices, elements.rows, elements.columns, elements.n_assets, self.days),
            *(constant, a, b, means, target, self.observed, self._valid, self.seen),
            *(places, assets, elements.order, density, self.normalise, dof),
            *(*outputs, self._starts, np.zeros((len(b), m))),
        )

        def stage(stages: int, thread: int, first: int, last: int) -> bool:
            return matrix_likelihood(*arguments, *arrangement.rooms[thread], stages, first, last)

        if self._threads > 1:
            return outputs if self._shared(stage) else None
        return outputs if stage(STARTS, 0, 0, m) and stage(DENSITIES | SLOPES, 0, 0, tiles) else None

    def _shared(self, stage: Callable[[int, int, int, int], bool]) -> bool:
        """Run the stages on threads. Each takes the slopes of its own tiles, while they are still in its cache."""
        cuts = [len(self.elements) * thread // self._threads for thread in range(self._threads + 1)]
        share_out(lambda thread: stage(STARTS, thread, cuts[thread], cuts[thread + 1]), range(self._threads))
        ends = [*range(len(self.observed), 0, -self._turn), 0]
        return finish_in_order(
            lambda thread, turn: stage(DENSITIES, thread, *turn),
            lambda thread, turn: stage(SLOPES, thread, *turn),
            [(first, last) for last, first in pairwise(ends)],
            self._threads,
        )
