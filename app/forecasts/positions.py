"""Read a file of positions for a client that cannot, such as a browser."""

from app.context import Context
from app.forecasts.responses import Positions
from app.ingest import File, ReadOptions, read_positions
from models_core import Notice


def positions_in_file(context: Context, file: File, options: ReadOptions) -> Positions:
    notices: list[Notice] = []
    return Positions(read_positions(file, options, context.settings, notices), notices)
