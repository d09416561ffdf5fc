"""Run the likelihood's kernel over tiles of data, with its working memory and, for a large matrix, its threads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models_core.arrays import Cube, Matrix, Vector
from models_core.correlation.layout import Elements, tiled
from models_core.kernels.density import STRIP
from models_core.kernels.lanes import WIDTH, scratch
from models_core.kernels.matrix import DENSITIES, PAD, SLOPES, STARTS, matrix_likelihood
from models_core.threads import share_out, thread_count

_SHARED_ORDER = 48
"""From this many assets, a few tiles' densities take much longer than waking a thread."""
_TILES_A_TURN = 4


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
    """This is 1 where an asset has a value and 0 where it has a gap. It has no rows if there is no gap."""

    def __post_init__(self) -> None:
        m, order = len(self.elements), self.elements.order
        threads = thread_count() if order >= _SHARED_ORDER else 1
        slots = threads * _TILES_A_TURN if threads > 1 else 1
        self._slots = scratch(slots, m, PAD + WIDTH), scratch(slots, m, WIDTH)
        work = 2 * order**2 * self.wishart + STRIP * order
        self._rooms = [(scratch(order**2, WIDTH), scratch(work, WIDTH)) for _ in range(threads)]
        self._valid = tiled([np.ones((self.days, 1))], self.days)
        self._unread = scratch(len(self.observed), self.elements.n_assets, WIDTH)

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
    ) -> tuple[Cube, Matrix, Cube, Cube] | None:
        """Run the kernel over all the tiles.

        Args:
            constant: The (m,) intercept of the recursion in Q - target.
            a: The drivers' weights, (drivers, m).
            b: The lags' weights, (lags, m).
            means: The drivers' means, (drivers, m).
            target: The (m,) target.
            dof: The Student-t degrees of freedom, or 0 for the Gaussian.
            pooled: Whether to sum the slopes in A and B over the elements.
            upstream: Whether the slopes in the data are wanted.

        Returns:
            The four outputs of `matrix_likelihood`, of which the last two have meaning only if `upstream`; or None if
            some matrix is not positive definite.
        """
        elements, tiles, m = self.elements, len(self.observed), len(self.elements)
        outputs = (
            scratch(tiles, 2, WIDTH),
            np.zeros((2 + len(a) + len(b), 1 if pooled else m)),
            scratch(*self._unread.shape) if upstream else self._unread,
            scratch(*self.vectors.shape) if upstream else np.zeros((0, 0, 0)),
        )
        arguments = (
            *(
                self.vectors,
                self.matrices,
                elements.rows,
                elements.columns,
                elements.n_assets,
                self.days,
                constant,
                a,
                b,
            ),
            *(
                means,
                target,
                self.observed,
                elements.order,
                self.wishart,
                self.normalise,
                dof,
                self._valid,
                self.seen,
                *outputs,
            ),
            *(np.zeros((tiles, len(b), m)), *self._slots, scratch(m, WIDTH + PAD)),
        )

        def stage(stages: int, first: int, last: int, thread: int = 0) -> Any:
            return matrix_likelihood(*arguments, *self._rooms[thread], stages, max(first, 0), max(last, 0))

        if (threads := len(self._rooms)) == 1:
            return outputs if stage(STARTS | DENSITIES | SLOPES, 0, tiles) else None
        stage(STARTS, 0, 0)
        for end in range(tiles, 0, -threads * _TILES_A_TURN):
            turns = [(end - (n + 1) * _TILES_A_TURN, end - n * _TILES_A_TURN, n) for n in range(threads)]
            if not all(share_out(lambda turn: stage(DENSITIES, *turn), turns)):
                return None
            stage(SLOPES, turns[-1][0], end)
        return outputs
