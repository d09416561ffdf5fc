"""One warning names all the findings that bear on an answer."""

from collections.abc import Iterable

from models_core.errors import Notice, listing
from models_core.faults import Finding
from models_core.tables.conventions import Conventions
from models_core.tables.marks import in_order


def suspect_data(
    findings: Iterable[Finding], layout: Conventions, lead: str, advice: str, applied: bool = True
) -> list[Notice]:
    """Return one warning that names the findings, the newest first, or none if there is no finding."""
    if not (newest := in_order(findings)[::-1]):
        return []
    names = [layout.assets[one.column] for one in newest]
    places = listing(
        f"{name} ({one.code}{'' if one.is_serial else f', {layout.label(one.first)}'})"
        for name, one in zip(names, newest, strict=True)
    )
    gap = " A frozen run counts as a gap until it is confirmed." * (
        applied and any(one.code == "frozen" for one in newest)
    )
    return [Notice("suspect_data", f"{lead}: {places}.{gap} {advice}", tuple(dict.fromkeys(names)))]
