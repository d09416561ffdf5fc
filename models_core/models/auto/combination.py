"""A combination takes a weighted mean of models' volatilities and, apart from those, of their correlations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics, Estimated, Target
from models_core.models.draws import draw_in_factor_form, draw_returns
from models_core.models.factor import Factor
from models_core.numerics.arrays import Array, Matrix, Vector, pack, unpack
from models_core.numerics.covariance import FactorForm
from models_core.numerics.stacks import add_rescaled, rescale, variances_in
from models_core.utils.codec import stored
from models_core.utils.errors import Notice

_FADING = 0.9
"""The weights were chosen for one step. With each further step they keep this much of their distance from `prior`."""


def combine(weights: Vector, matrices: Sequence[Array], scales: Matrix) -> Array:
    """Combine covariances as D R D, where D and R are the weighted means of their volatilities and correlations.

    Args:
        weights: The (members,) weights, which sum to one.
        matrices: Each member's packed covariances, all of the same shape (..., m).
        scales: The (members, k) factors that multiply each member's volatilities first.

    Returns:
        The first member's array, which now holds the combination.
    """
    own = np.sqrt([variances_in(matrix) for matrix in matrices])
    volatility = np.einsum("m...k,mk->...k", own, weights[:, None] * scales)
    factors = np.divide(volatility, own, out=own)
    factors.T[:] *= np.sqrt(weights)
    total = rescale(matrices[0], factors[0])
    for matrix, factor in zip(matrices[1:], factors[1:], strict=True):
        add_rescaled(total, matrix, factor)
    return total


@stored("combination")
@dataclass(frozen=True)
class Combination(Dynamics):
    """A combination is a model whose forecasts are those of its members, put together by `combine`."""

    members: tuple[Dynamics, ...]
    scales: Matrix
    """The (members, k) factors that take each member's volatilities to the combination's target."""
    weights: Vector
    describes: Target
    mean: Vector
    dof: float | None
    prior: Vector
    """The weights fade to these as the steps go on."""

    @classmethod
    def of(cls, members: Sequence[Estimated], weights: Vector, describes: Target, mean: Vector) -> Self:
        """Combine estimated models, in their states before the first row."""
        scales = np.array([np.ones(len(mean)) if member.scale is None else member.scale for member in members])
        return cls(tuple(member.dynamics for member in members), scales, weights, describes, mean, None, weights)

    @property
    def anchor(self) -> Matrix:
        """Return the first member's anchor."""
        return self.members[0].anchor

    @property
    def factor_model(self) -> Factor | None:
        """Return the factor model if it is the only member. The combination's forecasts are then its own."""
        return self.members[0].factor_model if len(self.members) == 1 else None

    def forms_at(self, wanted: Sequence[int], cumulative: bool) -> Iterator[FactorForm]:
        """Yield the forms of the only member."""
        return self.members[0].forms_at(wanted, cumulative)

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Combine the members' own variances, which needs no matrix."""
        parts = zip(self.weights, self.scales, self.members, strict=True)
        return np.square(sum(weight * scale * np.sqrt(one.one_step_variances(rows)) for weight, scale, one in parts))

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Advance every member, and combine their one-step forecasts into `out` if it is given."""
        paths = [out, *(None if out is None else np.empty_like(out) for _ in self.members[1:])]
        members = tuple(member.advance(rows, path) for member, path in zip(self.members, paths, strict=True))
        if out is not None:
            combine(self.weights, [path for path in paths if path is not None], self.scales)
        return replace(self, members=members)

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the combined forecasts, with weights that fade toward `prior` as the step grows."""
        return self._combined(count(1), [member.steps(notices) for member in self.members])

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the combined forecasts of these steps alone."""
        return self._combined(wanted, [member.steps_at(wanted, notices) for member in self.members])

    def variances_at(self, wanted: Sequence[int]) -> Matrix:
        """Combine the members' own variances of these steps, which needs no matrix."""
        volatilities = np.sqrt([member.variances_at(wanted) for member in self.members]) * self.scales[:, None]
        return np.einsum("sm,msk->sk", [self._weights_at(step) for step in wanted], volatilities) ** 2

    def _weights_at(self, step: int) -> Vector:
        return self.prior + (self.weights - self.prior) * _FADING ** (step - 1)

    def _combined(self, steps: Iterable[int], members: Sequence[Iterator[Matrix]]) -> Iterator[Matrix]:
        for step, *matrices in zip(steps, *members, strict=True):
            yield unpack(combine(self._weights_at(step), [pack(matrix) for matrix in matrices], self.scales))

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Draw returns from the combined forecast, and every other table from the first member that draws it."""
        if lone := self.factor_model:
            return {"returns": draw_in_factor_form(generator, self.mean, next(lone.forms()), self.dof)}
        row: dict[str, Any] = {}
        for member in self.members:
            row = member.draw(generator) | row
        if self.describes == "returns":
            row["returns"] = draw_returns(generator, self.mean, next(self.steps([])), self.dof, self.anchor)
        return row
