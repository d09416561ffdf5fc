"""Record the manual's examples as those of the last release: `python -m tests.promises.freeze_manual`."""

import gzip
import json
from pathlib import Path

from tests.support.manual import PAGES, examples

MANUAL = Path(__file__).parent / "manual.json.gz"

if __name__ == "__main__":
    found = {page.name: [[one.language, one.code] for one in examples(page)] for page in PAGES if examples(page)}
    MANUAL.write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))
