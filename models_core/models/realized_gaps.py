"""Models of the whole realized matrix advance through its gaps one row at a time."""

from collections.abc import Callable
from typing import TypeVar

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.numerics.arrays import Matrix
from models_core.numerics.gaps import expected_matrix, runs

_Model = TypeVar("_Model", bound=Dynamics)


def advance_with_expected_matrices(
    model: _Model,
    run: Callable[[_Model, Panel, Matrix | None], _Model],
    expected: Callable[[_Model], Matrix],
    rows: Panel,
    out: Matrix | None,
) -> _Model:
    """Advance a model, with each gap in the realized covariance replaced by its expectation given the rest.

    Args:
        model: The model before the rows.
        run: Advances the model through rows whose realized covariances are complete.
        expected: Gives the realized covariance that the model expects on the next row.
        rows: The T rows.
        out: An optional (T, m) output for the one-step forecasts.

    Returns:
        The model after the rows.
    """
    if rows._is_complete("realized_covariance"):
        return run(model, rows, out)
    missing, first = ~rows.seen("realized_covariance"), model
    for part, has_gap in runs(missing):
        block = rows[part]
        if has_gap:
            whole = expected_matrix(
                block.realized_covariance[0], missing[part.start], expected(model), lambda: first.anchor
            )
            block = block._with(realized_covariance=whole[None])
        model = run(model, block, None if out is None else out[part])
    return model
