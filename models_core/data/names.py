"""The names of assets: what a new one may be, and when two are the same but for their spelling."""

import re
import unicodedata

from models_core.utils.errors import InputError

LONGEST_NAME = 255
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def clean_name(name: str) -> str:
    """Return a new asset's name without its outer spaces, or raise `InputError` if it is too long or unprintable."""
    if len(name := name.strip()) > LONGEST_NAME:
        fault = f"has {len(name):,} characters, and a name may have {LONGEST_NAME}"
    elif _CONTROL.search(name):
        fault = "holds a control character"
    else:
        return name
    raise InputError("invalid_assets", f"The name {name[:40]!r} {fault}. Give the asset another name.")


def spelling(name: str) -> str:
    """Return what two names share if they differ only in letter case, in outer spaces, or in their form of Unicode."""
    return unicodedata.normalize("NFKC", name).strip().casefold()
