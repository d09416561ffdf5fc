"""Find the codes of errors and warnings in the source."""

import ast
import re

from tests.support.shared import ROOT

_WARNS = re.compile(r"Notice|warn|warn_of_upload")
_REFUSES = re.compile(r"\w*Error|Problem|problem|refusal|refuse|_refuse_first")
_CODE = re.compile(r"[a-z]+(_[a-z]+)*")


def _codes(nodes):
    """A code is a string, or a choice between two."""
    for node in nodes:
        if isinstance(node, ast.IfExp):
            yield from _codes((node.body, node.orelse))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and _CODE.fullmatch(node.value):
            yield node.value


def codes_in_source():
    """Return the codes that are written where an error or a warning is made, under `errors` and `warnings`."""
    found = {"errors": set(), "warnings": set()}
    for path in (*ROOT.glob("app/**/*.py"), *ROOT.glob("models_core/**/*.py")):
        for call in (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)):
            name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
            if _WARNS.fullmatch(name):
                found["warnings"].update(_codes(call.args[:1]))
            elif _REFUSES.fullmatch(name) and len(call.args) > 1:
                found["errors"].update(_codes(call.args[: 1 + (name == "problem")]))
    return found
