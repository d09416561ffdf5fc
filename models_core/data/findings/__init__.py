"""Rules that find values that are probably wrong. Each judges a row by the rows before it, and changes nothing."""

from models_core.data.findings.finding import CODES, FOREVER, HISTORY, Code, Finding, covered
from models_core.data.findings.frozen import find_frozen, repeats
from models_core.data.findings.moves import JUDGED_AGAIN, find_moves, find_size_spikes
from models_core.data.findings.scale import find_scale_changes
from models_core.data.findings.serial import find_serial
from models_core.data.findings.strips import Cellwise, Values, by_strips, strips, with_gaps

__all__ = [
    "CODES",
    "FOREVER",
    "HISTORY",
    "JUDGED_AGAIN",
    "Cellwise",
    "Code",
    "Finding",
    "Values",
    "by_strips",
    "covered",
    "find_frozen",
    "find_moves",
    "find_scale_changes",
    "find_serial",
    "find_size_spikes",
    "repeats",
    "strips",
    "with_gaps",
]
