"""The manual's examples, and whether what they print is what the manual shows."""

import json
import re
from dataclasses import dataclass

from tests.support.shared import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```")
_VARYING = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.+]+Z?)?|\b[0-9a-f]{32}\b")
"""Dates follow today's, and a job's id is random."""
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e-?\d+)?(?<!,)")


@dataclass
class Example:
    language: str
    code: str
    shown: tuple[str, str] | None = None
    """The kind of answer, `json` or `output`, and its text."""


class Shown(float):
    """A number as the manual prints it. It stands for any that is within 1%, or within its last digit."""

    def __new__(cls, text):
        number = super().__new__(cls, text.replace(",", ""))
        mantissa, _, exponent = text.partition("e")
        number.room = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2])) * (
            "." in text or abs(number) > 1e4
        )
        return number

    def stands_for(self, value):
        return type(value) in (int, float) and abs(value - self) <= (self.room and max(self.room, abs(value) / 100))


def examples(page):
    """An `sh` or a `python` block is an example, and a `json` or an `output` block shows what the last one printed."""
    found = []
    for language, text in _BLOCK.findall(page.read_text()):
        if language in ("sh", "python"):
            found.append(Example(language, text))
        elif language != "text":
            assert language in ("json", "output") and found and not found[-1].shown, (
                f"{page.name}: a stray {language} block"
            )
            found[-1].shown = language, text
    return found


def _same_text(shown, printed):
    pattern = ".*".join(map(re.escape, _VARYING.sub("X", shown).split("...")))
    return re.fullmatch(pattern, _VARYING.sub("X", printed), re.DOTALL) is not None


def _same_value(shown, printed):
    """The manual may leave out an object's fields, and the rest of a list or a string after three dots."""
    if isinstance(shown, dict):
        return isinstance(printed, dict) and all(
            key in printed and _same_value(shown[key], printed[key]) for key in shown
        )
    if isinstance(shown, list):
        cut = shown[-1:] == ["..."]
        fits = isinstance(printed, list) and (len(printed) >= len(shown) - 1 if cut else len(printed) == len(shown))
        return fits and all(map(_same_value, shown[: len(shown) - cut], printed))
    if isinstance(shown, str):
        return isinstance(printed, str) and _same_text(shown, printed)
    return shown.stands_for(printed) if isinstance(shown, Shown) else shown is printed


def _same_line(shown, printed):
    shown, printed = (" ".join(_VARYING.sub("X", line).split()) for line in (shown, printed))
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=False)
    alike = _same_text(NUMBER.sub("N", shown), NUMBER.sub("N", printed))
    return alike and all(Shown(one).stands_for(float(other.replace(",", ""))) for one, other in pairs)


def last_json(printed):
    decoder, place, found = json.JSONDecoder(), 0, None
    while (place := printed.find("{", place)) >= 0:
        found, place = decoder.raw_decode(printed, place)
    return found


def is_shown(kind, text, printed):
    """The last JSON that was printed must have the shown values. Shown lines must all be printed, in their order."""
    if kind == "json":
        return _same_value(json.loads(text, parse_float=Shown, parse_int=Shown), last_json(printed))
    lines = iter(printed.splitlines())
    return all(any(_same_line(one, line) for line in lines) for one in text.splitlines() if one.strip(". "))
