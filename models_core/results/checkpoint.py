"""A state from some rows ago, from which a fit goes on again if one of those rows turns out to be in doubt."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models_core.data.findings import JUDGED_AGAIN
from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.numerics.arrays import Mask
from models_core.utils.codec import stored

_MOST_BLOCKS = 256


@stored("checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    """A model's state, and the blocks of rows that it has seen since, each as `Panel.parts` gives it."""

    dynamics: Dynamics
    blocks: tuple[tuple[Any, ...], ...] = ()

    def followed_by(self, rows: Panel) -> "Checkpoint":
        """Return it with one more block. Moving the state up costs as much as an update, so that is put off."""
        longer = Checkpoint(self.dynamics, (*self.blocks, rows.parts()))
        return longer if len(longer.blocks) < _MOST_BLOCKS else longer.moved_up()

    def moved_up(self, rows: int = 2 * JUDGED_AGAIN) -> "Checkpoint":
        """Return the checkpoint from so many rows ago."""
        blocks = [Panel.unchecked(*parts) for parts in self.blocks]
        dynamics, surplus, kept = self.dynamics, sum(map(len, blocks)) - rows, []
        for block in blocks:
            if passed := min(max(surplus, 0), len(block)):
                dynamics, surplus = dynamics.advance(block[:passed]._per_period()), surplus - passed
            kept += [block[passed:].parts()] if passed < len(block) else []
        return Checkpoint(dynamics, tuple(kept))

    def with_gaps(self, cells: Mask) -> "Checkpoint":
        """Return it with gaps in these cells of the latest rows, as far back as it has rows."""
        near = self.moved_up(len(cells))
        blocks = [Panel.unchecked(*parts) for parts in near.blocks]
        ends = np.cumsum([len(block) for block in blocks], dtype=np.int64)
        marked = np.split(cells[len(cells) - sum(map(len, blocks)) :], ends)
        return Checkpoint(
            near.dynamics, tuple(one._with_gaps(part).parts() for one, part in zip(blocks, marked, strict=False))
        )
