"""One fit is a case of another if some restrictions on the larger one's parameters give it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from models_core.models.optimisation.estimates import Name
from models_core.models.parameter import Block, Parameter
from models_core.numerics.arrays import Matrix
from models_core.results.fitted import FittedModel


@dataclass(frozen=True)
class Kinship:
    """What the catalogue knows of how a model's parameters relate to those of other models."""

    nests: tuple[str, ...] = ()
    """The models that are this one with some parameters at zero, or equal."""
    renames: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For some of those, this gives the names that their weights have in this model's equations of the returns."""
    least_squares: Block | None = None
    """The block whose estimates do not maximise the likelihood, so no likelihood ratio can test them."""
    chosen_groups: tuple[str, str] | None = None
    """The option, and its value, under which the model chooses its groups to suit the rows."""


@dataclass(frozen=True)
class Restrictions:
    """The smaller model is the larger one with `matrix` @ theta = 0, and without the `unlisted` parameters."""

    matrix: Matrix
    zeroed: list[Parameter]
    equalised: list[Parameter]
    """The weights of single assets, where the smaller model has one for all."""
    unlisted: list[Parameter]
    """A Student-t tail and a free intercept, which no linear restriction removes."""

    @property
    def parameters(self) -> list[Parameter]:
        """Return every parameter that the smaller model lacks."""
        return [*self.zeroed, *self.equalised, *self.unlisted]


def key_of(row: Parameter) -> Name:
    """Return what identifies a parameter within a fit."""
    return row.block, row.asset, row.name


def as_named_in(fit: FittedModel, kinship: Kinship) -> dict[Name, Parameter]:
    """Return a fit's parameters under the names that they have in the model whose kinship is given."""
    names = kinship.renames.get(fit.spec["model"], {})
    return {
        (row.block, row.asset, row.name if "realized" in row.block else names.get(row.name, row.name)): row
        for row in fit.parameters
    }


def _groups_are_merged(large: FittedModel, small: FittedModel) -> bool:
    finer = large.diagnostics.get("groups") or [[asset] for asset in large.assets]
    coarser = small.diagnostics.get("groups")
    return coarser is None or all(any(set(group) <= set(wider) for wider in coarser) for group in finer)


def restrictions_of(large: FittedModel, small: FittedModel, kinship: Kinship) -> Restrictions | None:
    """Return the restrictions that give the smaller fit's model, or None if it is no case of the larger one's."""
    if small.spec["model"] not in (large.spec["model"], *kinship.nests) or not _groups_are_merged(large, small):
        return None

    def counts(block: Block, name: str) -> bool:
        """Beside a model of returns, the realized equations only serve forecasts."""
        return name != "wishart_dof" and ("realized" not in block or large.diagnostics["likelihood_of"] == "realized")

    kept = {key for key in as_named_in(small, kinship) if counts(key[0], key[2])}
    ours = [key_of(row) for row in large.parameters]
    if not kept <= {*ours, *((block, None, name) for block, _, name in ours)}:
        return None
    found, rows, unit = Restrictions(np.empty(0), [], [], []), [], np.eye(len(ours))
    first: dict[tuple[str, str], Matrix] = {}
    for index, row in enumerate(large.parameters):
        if key_of(row) in kept or not counts(row.block, row.name):
            continue
        if row.block == "distribution" or row.name.startswith("omega"):
            found.unlisted.append(row)
        elif (row.block, None, row.name) not in kept:
            found.zeroed.append(row)
            rows.append(unit[index])
        elif (row.block, row.name) in first:
            found.equalised.append(row)
            rows.append(unit[index] - first[row.block, row.name])
        else:
            first[row.block, row.name] = unit[index]
    return Restrictions(np.array(rows).reshape(len(rows), len(ours)), found.zeroed, found.equalised, found.unlisted)
