"""From the bytes that users send to labelled tables."""

from app.ingest.conform import conform_to_panel
from app.ingest.files.source import ANY_TABLE, File, FileReport
from app.ingest.inline import InlineTables
from app.ingest.json_limits import check_json
from app.ingest.lists import read_events, read_positions
from app.ingest.options import ReadOptions
from app.ingest.sizes.documents import survey_json
from app.ingest.sizes.survey import survey
from app.ingest.upload import ReceivedTables, Upload, read_upload

__all__ = [
    "ANY_TABLE",
    "File",
    "FileReport",
    "InlineTables",
    "ReadOptions",
    "ReceivedTables",
    "Upload",
    "check_json",
    "conform_to_panel",
    "read_events",
    "read_positions",
    "read_upload",
    "survey",
    "survey_json",
]
