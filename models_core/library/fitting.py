"""Entry points that look a model up in the catalogue, to fit it or to compare two fits."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models_core.catalog import CATALOG, DEFAULT_MODEL
from models_core.catalog.planning import plan, split_spec
from models_core.data.frames import Frame
from models_core.data.panel import Panel
from models_core.data.tables.from_frames import checked_panel, spot_rates_of
from models_core.data.tables.marks import Marks
from models_core.data.tables.recent import RecentRows
from models_core.data.tables.scanning import ROWS_BEFORE
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.suspects import explaining_gaps, suspects_among
from models_core.data.tables.table import Table
from models_core.results.checkpoint import Checkpoint
from models_core.results.fitted import FittedModel
from models_core.results.inference.comparison import FitComparison, compare_nested
from models_core.results.inference.report import complete_fit
from models_core.utils.errors import InputError, Notice


def fit(
    panel: Panel | Frame | ArrayLike, model: str = DEFAULT_MODEL, *, inference: bool = True, **options: Any
) -> FittedModel:
    """Estimate a model of the catalogue on all the rows of a panel.

    Most models maximise the Gaussian quasi-likelihood -1/2 sum_t (log|H[t]| + r[t]' H[t]^-1 r[t]).

    >>> fit(returns[-300:], "dcc", variance="gjr")
    FittedModel(dcc on asset_1, asset_2, asset_3, as of 300)

    Args:
        panel: The estimation window: a `Panel` with the tables that the model needs, a pandas or polars frame of
            returns, or a (T, k) array of them. A model that searches for its parameters needs at least 100 rows. A
            value in doubt counts as a gap, except in a plain `Panel`.
        model: A name in `models_core.catalog.CATALOG`, such as `dcc` or `ewma`. The default, `auto`, combines a few
            models that the panel allows.
        inference: Whether to compute standard errors, the likelihood and residual diagnostics. Without them, the
            estimates and forecasts are the same.
        **options: The model's options, such as `mean="zero"` or `distribution="t"`. docs/models.md lists them.

    Returns:
        The fitted model, as of the panel's last row. A search that stops short of an optimum raises no error
        here, but the fit has `converged` false and gives no forecast.

    Raises:
        InputError: The model or an option is unknown, or the data or the options do not allow the model.
            The values get the service's checks, so prices that are given as returns are refused.
    """
    window, scale, notices = checked_panel(panel)
    if (reading := window._reading) is None:
        fitted = fit_checked(window, model, options, inference)
    else:
        with explaining_gaps(lambda: reading.marks.open, reading.schema):
            fitted = fit_checked(window, model, options, inference)
        fitted = with_marks(fitted, window, reading.marks, reading.schema)
    seen_rows = window.select(fitted.assets)
    fitted = replace(
        fitted, _recent=RecentRows.of(seen_rows), _checkpoint=Checkpoint(fitted._initial, (seen_rows.parts(),))
    )
    warnings, seen = (*notices, *fitted.warnings), len(window) if window._dates_implied else None
    return replace(
        fitted,
        warnings=warnings,
        _return_scale=scale,
        _rows_seen=seen,
        _window=window,
        _spot_rates=spot_rates_of(window),
    )


def with_marks(fitted: FittedModel, rows: Panel, marks: Marks, schema: PanelSchema) -> FittedModel:
    """Return a fit whose forecasts heed a panel's attributes, findings and delistings. `rows` end at its `as_of`."""
    rows, as_of = rows[-ROWS_BEFORE:], int(rows.dates[-1:].astype(np.int64)[0])
    seen = Table(rows.dates, rows.assets, np.where(rows.seen(rows.main_table), 0.0, np.nan)).select(schema.assets)
    suspects = suspects_among(marks, schema, seen.keys, ~seen.gaps)
    return with_lasting_marks(fitted.with_suspects(suspects), as_of, marks, schema)


def with_lasting_marks(fitted: FittedModel, as_of: int, marks: Marks, schema: PanelSchema) -> FittedModel:
    """Do the part of `with_marks` that needs no rows, as of the row with this key."""
    lagging = sorted(schema.assets[one.column] for one in marks.findings if one.is_serial)
    return (
        fitted.with_scale(schema.return_scale)
        .with_lagging(lagging)
        .with_inactive([schema.assets[column] for column in marks.delisted_at(as_of)])
    )


def about_the_date(fitted: FittedModel, schema: PanelSchema, asked: int) -> list[Notice]:
    """Warn if a fit is not as of the row with the key that was `asked`, or was estimated on later rows."""
    as_of, notices = schema.key(fitted.as_of or 0), []
    if as_of != asked:
        detail = f"There is no row for {schema.label(asked)}; {fitted.as_of} is the last before."
        notices.append(Notice("as_of_moved", detail))
    if as_of < schema.key(fitted.end):
        detail = f"The parameters were estimated on rows up to {fitted.end}, so this forecast is not out of sample."
        notices.append(Notice("in_sample", detail))
    return notices


def fit_checked(panel: Panel, model: str, options: Mapping[str, Any], inference: bool = True) -> FittedModel:
    """Do what `fit` does, with a panel whose values have been checked."""
    return complete_fit(plan(panel, model, options), inference)


def compare(one: FittedModel, other: FittedModel) -> dict[str, Any]:
    """Compare two fits of the same assets and rows by their likelihoods and their parameters.

    Of two nested fits, the likelihood ratio is 2 (log L of the larger - log L of the smaller).

    >>> compare(fit(returns, "dcc"), fit(returns, "ccc"))["nested"]
    True

    Args:
        one: A fit that was made with inference.
        other: Another such fit. Every difference is `one` less `other`.

    Returns:
        A dictionary with the fields of `FitComparison`. `log_likelihood`, `aic` and `bic` are differences. `nested`
        says whether one model is a case of the other, and the joint tests, `likelihood_ratio` and `wald`, are None
        unless it is and they keep their size. `parameters` tests the differences in the parameters that both fits have,
        and `elements` those in each pair's weights. `note` says why any test is withheld.

    Raises:
        InputError: The fits differ in their assets or rows, one explains returns and the other realized covariance, or
            one has no likelihood.
    """
    return asdict(compare_fitted(one, other))


def compare_fitted(one: FittedModel, other: FittedModel) -> FitComparison:
    """Compare two fits as `compare` does, and return the result as a dataclass."""
    return compare_nested(one, other, {name: entry.kinship for name, entry in CATALOG.items()})


def fit_converged(panel: Panel, spec: Mapping[str, Any]) -> FittedModel:
    """Fit a spec without inference, and refuse a result whose optimiser stopped short of an optimum.

    A spec holds the model's name under the key `model`, beside its options, as `FittedModel.spec` does.

    Raises:
        InputError: The fit did not converge, or `fit` refused it.
    """
    name, options = split_spec(spec)
    fitted = fit_checked(panel, name, options, inference=False)
    if not fitted.converged:
        raise InputError("not_converged", next(w.detail for w in fitted.warnings if w.code == "not_converged"))
    return fitted
