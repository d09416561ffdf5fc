"""In Aielli's corrected DCC, the residuals drive Q after being multiplied by the root of its diagonal."""

from dataclasses import dataclass, replace

import numpy as np

from models_core.models.correlation.coefficients import Coefficients
from models_core.models.correlation.equation import MatrixEquation
from models_core.models.correlation.layout import Elements, Inputs, tiled
from models_core.models.correlation.likelihood import Loss, MatrixLikelihood
from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.kernels.recursions import varying_recursion
from models_core.utils.codec import stored


def _diagonal_path(residuals: Matrix, a: float, b: float, start: Vector | float) -> Matrix:
    """Return Q's (T, k) diagonal, q[t+1] = 1 - a - b + (a u[t]^2 + b) q[t], which needs no target."""
    path = np.full(residuals.shape, 1 - a - b)
    path[0] = start
    varying_recursion(path, np.ascontiguousarray(a * residuals**2 + b))
    return path


@stored("corrected_matrix")
@dataclass(frozen=True)
class CorrectedEquation(MatrixEquation):
    """The matrix equation is driven by the outer products of u sqrt(diag(Q)), where u holds the residuals."""

    def _vector_covariance(self) -> Vector:
        return self.target + self.levels[0]

    def _vectors(self, inputs: Inputs) -> list[Matrix]:
        assert inputs.residuals is not None
        start = 1 + self.levels[0, Elements.full(self.n_assets).on_diagonal]
        return [inputs.residuals * np.sqrt(_diagonal_path(inputs.residuals, self.a[0, 0], self.b[0, 0], start))]


class CorrectedLikelihood(MatrixLikelihood):
    """In this likelihood the target is the correlation of the rescaled residuals, and so moves with the parameters."""

    def prepare(self, coefficients: Coefficients) -> None:
        """Rescale the residuals under these coefficients, and make their correlation the target."""
        if not self.drivers:
            return
        self._unit_target = True
        self._diagonal = _diagonal_path(self.residuals, coefficients.a[0, 0], coefficients.b[0, 0], 1.0)
        self.vectors = [self.residuals * np.sqrt(self._diagonal)]
        self.target = self._target_of(self.vectors[0])
        self.means = self.target[None]

    def evaluate(
        self, coefficients: Coefficients, dof: float, upstream: bool = False, sequence: Index | None = None
    ) -> Loss | None:
        """Compute the loss, with slopes that also pass through the rescaling and the target, whatever `upstream` is."""
        self.prepare(coefficients)
        self.sweep.vectors = tiled(self.vectors, self.days)
        loss = super().evaluate(coefficients, dof, True, sequence)
        if loss is None or not self.drivers:
            return loss
        u, q, (a, b) = self.residuals, self._diagonal, (coefficients.a[0, 0], coefficients.b[0, 0])
        by_scaled = loss.by_vectors[0] + self._through_target(self.vectors[0], loss.by_target + loss.by_means[0])
        backward = np.ascontiguousarray((by_scaled * u / (2 * np.sqrt(q)))[::-1])
        varying_recursion(backward, np.ascontiguousarray((a * u**2 + b)[-2::-1]))
        ahead = np.vstack([backward[-2::-1], np.zeros(u.shape[1])])  # The total slope in q[t + 1].
        # The weights are scalars, whose slopes are summed over the elements.
        loss.by_coefficients.a[0, 0] += (ahead * (u**2 * q - 1)).sum()
        loss.by_coefficients.b[0, 0] += (ahead * (q - 1)).sum()
        return replace(loss, by_observed=loss.by_observed + by_scaled * np.sqrt(q) + 2 * a * ahead * u * q)

    def by_residuals(self, loss: Loss) -> Matrix:
        """Return the total slope in the residuals, which `evaluate` has already found if there are drivers."""
        return loss.by_observed if self.drivers else super().by_residuals(loss)
