"""Everything public in the core has a docstring that says what it is, and whose examples run."""

import ast
import doctest
import inspect
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import models_core
from tests.support.simulated import market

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
    return (
        opening.endswith(".")
        and not opening.startswith(("This ", "These "))
        and (opening[0].isupper() or opening[0] == "`")
    )


@pytest.mark.parametrize("path", sorted(CORE.rglob("*.py")), ids=lambda path: path.relative_to(CORE).as_posix())
def test_everything_public_has_a_docstring_that_opens_with_a_sentence(path):
    parts = public_parts(ast.parse(path.read_text(encoding="utf-8")), "module")
    assert [name for name, node in parts if not opens_with_a_sentence(node)] == []


def names_in_examples():
    stamps = [f"2024-03-0{day}T{minute // 60:02}:{minute % 60:02}" for day in range(4, 9) for minute in range(570, 961)]
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 5e-4, (len(stamps), 3)).cumsum(axis=0))
    minutes = pl.DataFrame(prices, schema=list("ABC")).with_columns(time=pl.Series(stamps).str.to_datetime())
    return vars(models_core) | {"returns": market(500, 3).returns / 100, "minutes": minutes}


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(CORE.rglob("*.py")) if ">>>" in path.read_text("utf-8")],
    ids=lambda path: path.stem,
)
def test_the_examples_run_and_print_what_they_show(path):
    module = import_module(".".join(path.relative_to(CORE.parent).with_suffix("").parts).removesuffix(".__init__"))
    failed, tried = doctest.testmod(module, extraglobs=names_in_examples(), verbose=False)
    assert tried and not failed


def test_every_entry_point_has_an_example():
    functions = [one for one in map(vars(models_core).get, models_core.__all__) if inspect.isfunction(one)]
    assert len(functions) > 6 and [one.__name__ for one in functions if ">>>" not in one.__doc__] == []
