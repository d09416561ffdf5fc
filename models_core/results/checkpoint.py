"""A state from some rows ago, from which a fit goes on again if one of those rows turns out to be in doubt."""

from dataclasses import dataclass
from typing import Any

from models_core.data.findings import JUDGED_AGAIN
from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.numerics.arrays import Mask, Matrix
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

    def read_again(self, returns: Matrix | None, gaps: Mask) -> "Checkpoint":
        """Return it with these returns and these gaps in the latest rows, as far back as it has rows."""
        near, blocks, end = self.moved_up(len(gaps)), list[Panel](), len(gaps)
        for block in (Panel.unchecked(*parts) for parts in reversed(near.blocks)):
            rows, end = slice(end - len(block), end), end - len(block)
            whole = block._with(returns=returns[rows]) if returns is not None and "returns" in block.tables else block
            blocks.append(whole._with_gaps(gaps[rows]))
        return Checkpoint(near.dynamics, tuple(block.parts() for block in reversed(blocks)))
