"""A file of realized covariances, to one matrix for each date."""

import numpy as np

from app.ingest.files import matrices
from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from app.ingest.files.repeats import rows_to_keep
from models_core.data import Table, check_assets
from models_core.numerics import Dates


def holds_covariances(frame: Frame, columns: Columns) -> bool:
    labelled = frame.headings and matrices.labelled_pairs([frame.headings[i] for i in columns.values])
    return len(columns.names) > 1 or bool(labelled)


def read_covariances(frame: Frame, columns: Columns, dates: Dates) -> Table:
    source, (values, percent) = frame.source, frame.numbers(columns.values)
    headings = [frame.name(i) for i in columns.values]
    if percent:
        values /= 100
    if columns.named and len(columns.names) == 2 and len(columns.values) == 1:
        assets, places, (dates, day) = columns.named.assets, columns.named.codes, np.unique(dates, return_inverse=True)
        kept = rows_to_keep(
            frame, (day * len(assets) + places[:, 0]) * len(assets) + places[:, 1], values, columns.names
        )
        cube = matrices.fill(source, assets, len(dates), day[kept], places[kept], values[kept, 0])
        source.facts["layout"] = "long"
    elif columns.names:
        raise source.refusal("unknown_layout", "a long table of covariances has a date, two assets and a value.")
    elif pairs := matrices.labelled_pairs(headings):
        check_assets(headings)
        assets, source.facts["layout"] = pairs[0], "pairs"
        cube = matrices.fill(source, assets, len(dates), slice(None), np.array(pairs[1]), values)
    else:
        if any(":" in heading for heading in headings):
            raise source.refusal(
                "unknown_layout", "the ROW:COL headings must have ASSET:ASSET for every asset in them."
            )
        assets, cube = matrices.unlabelled(source, values)
    return Table(dates, tuple(assets), cube, square=True)
