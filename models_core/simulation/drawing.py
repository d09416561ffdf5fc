"""A simulation draws a fit's shocks along many paths, and says which of those shocks had to be made up."""

from collections.abc import Sequence
from dataclasses import dataclass

from models_core.arrays import Matrix
from models_core.errors import InputError, Notice, listing
from models_core.simulation.paths import Outlook, draw_days, scenarios
from models_core.simulation.shocks import Shocks

_NOTABLE_SHARE = 0.1
"""An asset is named in a warning once this share of its shocks had to be drawn."""


@dataclass(frozen=True)
class Simulation:
    """These are simulated returns over a holding period, with what must be said about them."""

    returns: Matrix
    """They are simple and decimal, with a row for each path and a column for each asset."""
    days: int
    """This is how many days of the window they were drawn from."""
    notices: list[Notice]


def _about_drawn(shocks: Shocks, assets: Sequence[str]) -> list[Notice]:
    if not (lacking := tuple(asset for asset in assets if shocks.drawn.get(asset, 0.0) >= _NOTABLE_SHARE)):
        return []
    shares = listing(f"{asset} ({shocks.drawn[asset]:.0%})" for asset in lacking)
    detail = (
        f"These lack a return on many of the window's days: {shares}. There, each got what the other assets explain, "
        "plus a rest drawn from the shocks of all the assets."
    )
    return [Notice("shocks_drawn", detail, lacking)]


def refuse_annualized(annualize: bool) -> None:
    """Raise `InputError` if a simulation is asked to be annualised."""
    if annualize:
        detail = "A simulation is not annualised. Leave 'annualize' out, and give the holding period as 'horizon'."
        raise InputError("invalid_value", detail)


def draw(shocks: Shocks, outlook: Outlook, assets: Sequence[str], paths: int, seed: int) -> Simulation:
    """Return so many paths of these assets over the outlook's holding period."""
    days = draw_days(len(shocks.white), paths, len(outlook.variances), seed)
    return Simulation(scenarios(shocks, outlook, days, assets), shocks.days, _about_drawn(shocks, assets))
