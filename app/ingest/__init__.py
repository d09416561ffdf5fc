"""From the bytes that users send to labelled tables."""

from app.ingest.attributes import read_attributes
from app.ingest.files.source import ANY_TABLE, ATTRIBUTES_FILE, File, FileReport
from app.ingest.holdings.book import Positions
from app.ingest.holdings.reading import read_holdings
from app.ingest.inline import InlineTables
from app.ingest.isolation import Readers, Task, isolated, reading_process
from app.ingest.json_limits import check_json
from app.ingest.lists import read_events
from app.ingest.options import HoldingOptions, ListOptions, ReadOptions
from app.ingest.upload import ReceivedTables, Upload, read_upload

__all__ = [
    "ANY_TABLE",
    "ATTRIBUTES_FILE",
    "File",
    "FileReport",
    "HoldingOptions",
    "InlineTables",
    "ListOptions",
    "Positions",
    "ReadOptions",
    "Readers",
    "ReceivedTables",
    "Task",
    "Upload",
    "check_json",
    "isolated",
    "read_attributes",
    "read_events",
    "read_holdings",
    "read_upload",
    "reading_process",
]
