"""A file of realized covariances, to one matrix for each date.

It has `ROW:COL` columns, long rows, or an unlabelled triangle or matrix on each line.
"""

import math

import numpy as np

from app.ingest.files.columns import Columns, check_clashes
from app.ingest.files.frame import Frame
from app.ingest.files.source import Source
from models_core.data import Table, as_matrices, check_assets, distinct_cells, labelled_pairs
from models_core.numerics import Cube, Dates, Matrix, diagonal, is_positive_definite, to_correlation


def _plausible(matrices: Cube) -> bool:
    whole = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    return bool((diagonal(whole) > 0).all()) and is_positive_definite(to_correlation(whole), -1e-3)


def unlabelled(source: Source, values: Matrix) -> tuple[list[str], Cube]:
    assets, (days, count) = source.assets, values.shape
    if not assets:
        side = (math.isqrt(8 * count + 1) - 1) // 2
        detail = f"name each column ROW:COL, or give 'assets' ({side} of them, if the {count} columns are a triangle)."
        raise source.refusal("unknown_layout", detail)
    k = len(assets)
    if count == k * k:
        source.facts["layout"] = "full matrices"
        return assets, values.reshape(days, k, k)
    if count != k * (k + 1) // 2:
        detail = f"{k} assets need {k * (k + 1) // 2} or {k * k} columns of values, and there are {count}."
        raise source.refusal("unknown_layout", detail)
    orders = {"lower_rows": np.tril_indices(k), "lower_columns": np.triu_indices(k)}
    readings = {
        order: as_matrices(assets, days, slice(None), np.column_stack(places), values)
        for order, places in orders.items()
        if order == (source.options.element_order or ("lower_rows" if k < 3 else order))
    }
    if len(readings) > 1:
        readings = {order: matrices for order, matrices in readings.items() if _plausible(matrices)}
        if len(readings) != 1:
            verdict = "both orders of the elements give" if readings else "neither order of the elements gives"
            raise source.refusal("ambiguous_order", f"{verdict} covariance matrices. Give 'element_order'.")
        source.warn("order_inferred", f"only the order {next(iter(readings))} gives covariance matrices.")
    ((source.facts["layout"], matrices),) = readings.items()
    return assets, matrices


def holds_covariances(frame: Frame, columns: Columns) -> bool:
    labelled = frame.headings and labelled_pairs([frame.headings[i] for i in columns.values])
    return len(columns.names) > 1 or bool(labelled)


def read_covariances(frame: Frame, columns: Columns, dates: Dates) -> Table:
    source, (values, percent) = frame.source, frame.numbers(columns.values)
    headings = [frame.name(i) for i in columns.values]
    if percent:
        values /= 100
    if columns.named and len(columns.names) == 2 and len(columns.values) == 1:
        assets, places, (dates, day) = columns.named.assets, columns.named.codes, np.unique(dates, return_inverse=True)
        source.limit(cells=len(dates) * len(assets) ** 2)
        cells = (day * len(assets) + places[:, 0]) * len(assets) + places[:, 1]
        kept, clashes = distinct_cells(cells, values, source.options.duplicates == "first")
        check_clashes(frame, columns, clashes)
        cube = as_matrices(assets, len(dates), day[kept], places[kept], values[kept, 0])
        source.facts["layout"] = "long"
    elif columns.names:
        raise source.refusal("unknown_layout", "a long table of covariances has a date, two assets and a value.")
    elif pairs := labelled_pairs(headings):
        check_assets(headings)
        assets, source.facts["layout"] = pairs[0], "pairs"
        cube = as_matrices(assets, len(dates), slice(None), np.array(pairs[1]), values)
    else:
        if any(":" in heading for heading in headings):
            raise source.refusal(
                "unknown_layout", "the ROW:COL headings must have ASSET:ASSET for every asset in them."
            )
        assets, cube = unlabelled(source, values)
    source.limit(assets=len(assets), cells=cube.size)
    source.check_names(assets)
    return Table(dates, tuple(assets), cube, square=True)
