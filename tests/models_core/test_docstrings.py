"""Everything public in the core has a docstring that opens with a sentence."""

import ast
from pathlib import Path

import pytest

CORE = Path(__file__).parents[2] / "models_core"


def public_parts(node, name):
    """Yield a module, class or function with its name, and then every public definition inside a module or class."""
    if not name.rpartition(".")[2].startswith("_"):
        yield name, node
    if isinstance(node, ast.Module | ast.ClassDef):  # A private class too, since public ones inherit its methods.
        for child in node.body:
            if isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                yield from public_parts(child, f"{name}.{child.name}")


def opens_with_a_sentence(node):
    opening = (ast.get_docstring(node) or "").split("\n\n")[0]
    return opening.endswith(".") and (opening[0].isupper() or opening[0] == "`")


@pytest.mark.parametrize("path", sorted(CORE.rglob("*.py")), ids=lambda path: path.relative_to(CORE).as_posix())
def test_everything_public_has_a_docstring_that_opens_with_a_sentence(path):
    parts = public_parts(ast.parse(path.read_text(encoding="utf-8")), "module")
    assert [name for name, node in parts if not opens_with_a_sentence(node)] == []
