"""How a panel's files were read. Tomorrow's file has one row, which shows nothing, so it is read the same way."""

import hashlib
from collections.abc import Iterable, Sequence

from pydantic import BaseModel, ConfigDict

from models_core.data import BadBars, Duplicates

Opening = dict[str, int | bool | str]
"""The options that are needed before a file's headings can be seen."""
LASTING_OPTIONS = ("timezone", "na_values", "bad_bars", "duplicates")
"""They hold for a panel's later uploads, until one of those gives another value."""
_MOST_FORMS = 100


def signature(headings: Iterable[str], width: int) -> str:
    """Return what files with the same headings share, in whatever order. Without headings, only the width counts."""
    return hashlib.sha256(repr(sorted(filter(None, headings)) or width).encode()).hexdigest()[:16]


class Dialect(BaseModel):
    """How files with some set of headings were read. It is stored as JSON, so a new field needs a default."""

    model_config = ConfigDict(frozen=True)

    table: str | None
    signature: str
    file: str | None = None
    """The file's name without its suffix, where files with the same headings were read in different ways."""
    wide: bool
    parts: dict[str, str]
    """The part of each column, by its name. A wide table's assets are left out."""
    owners: dict[str, str] | None = None
    """The asset of each field, where the headings name one. It is None if the fields are not in `parts`."""
    skip_rows: int | None = None
    header: bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    """A pattern, or the order of day, month and year."""
    day_early: bool = False
    """Whether the stamps are local midnights that were written in UTC."""

    @property
    def opening(self) -> Opening:
        return self.model_dump(include={"skip_rows", "header", "sheet", "encoding"}, exclude_none=True)

    @property
    def general(self) -> "Dialect":
        return self.model_copy(update={"file": None})


class Dialects(BaseModel):
    model_config = ConfigDict(frozen=True)

    forms: tuple[Dialect, ...] = ()
    rename: dict[str, str] = {}
    timezone: str | None = None
    """Of daily rows."""
    na_values: list[str] | None = None
    bad_bars: BadBars | None = None
    duplicates: Duplicates | None = None

    def openings(self) -> list[Opening]:
        return list({repr(form.opening): form.opening for form in self.forms if form.opening}.values())

    def form_of(
        self, found: str, names: Sequence[str], file: str, table: str | None, has_assets: bool
    ) -> Dialect | None:
        """Return the form for a file with this signature and these names of columns.

        A wide file may gain and lose assets, so it needs only its column of dates, and `has_assets` of the panel's.
        """
        forms = [form for form in self.forms if table in (None, form.table) and form.file in (None, file)]
        same = [form for form in forms if form.signature == found] or [
            form
            for form in forms
            if form.wide and has_assets and all(name in names for name, part in form.parts.items() if part == "date")
        ]
        same = [form for form in same if form.file] or same
        ways = [form.model_dump(exclude={"table", "signature"}) for form in same]
        if not same or any(way != ways[0] for way in ways):
            return None
        agreed = len({form.table for form in same}) == 1
        return same[0] if agreed else same[0].model_copy(update={"table": None})

    def with_forms(self, new: Sequence[Dialect]) -> "Dialects":
        """A form keeps its file's name only where the upload had like files that were read in different ways."""
        ways: dict[tuple[str, str | None], list[Dialect]] = {}
        for form in new:
            ways.setdefault((form.signature, form.table), []).append(form)
        forms: list[Dialect] = []
        for group in ways.values():
            forms += [group[0].general] if all(form.general == group[0].general for form in group) else group
        replaced = {(form.signature, form.table, form.file) for form in forms}
        forms += [form for form in self.forms if (form.signature, form.table, form.file) not in replaced]
        return self.model_copy(update={"forms": tuple(forms[:_MOST_FORMS])})
