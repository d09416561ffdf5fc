"""Where realized measures drive the returns' equation, a shock lasts as long as it does in the two together."""

from collections.abc import Sequence
from dataclasses import replace

from models_core.models.optimisation.estimates import Estimates


def with_joint_persistence(estimates: Sequence[Estimates], realized_drivers: Sequence[str]) -> list[Estimates]:
    """Give each equation of the returns the largest root of the joint system (Xu, equations 19 and 20).

    That system is triangular, so its roots are the equation's own, and those of the realized equations that drive it.

    Args:
        estimates: Those of both sides. Each realized block is named after the block that it drives.
        realized_drivers: The names of the weights by which an equation takes its own asset's realized measure.
    """
    rates = {key: rate for part in estimates for key, rate in part.persistence.items()}

    def joint(part: Estimates, block: str, asset: str | None, own: float) -> float:
        weighed = [name for (*_, name), value in zip(part.names, part.values, strict=True) if abs(value) > 1e-9]
        sources = [name.removeprefix("spillover_") for name in weighed if name.startswith("spillover_")]
        drivers = [*sources, *[asset] * any(name in realized_drivers for name in weighed)]
        return max([own, *(rate for key, rate in rates.items() if key[0] == f"realized_{block}" and key[1] in drivers)])

    return [
        replace(part, persistence={key: joint(part, *key, rate) for key, rate in part.persistence.items()})
        for part in estimates
    ]
