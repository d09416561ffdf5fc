"""Plant faults in the source, one at a time, and see whether the tests notice: `python -m benchmarks.mutations`.

The faults are a seeded sample of small changes to operators and numbers. The tests run in a copy of the project,
the quickest first, with the variables of `.ci/run`. Give a seed to draw another sample, and areas to run those alone.
"""

import ast
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import heading, row

ROOT, EACH = Path(__file__).parents[1], 15
AREAS = {
    "losses": (
        "evaluation/losses evaluation/scoring",
        "models_core/evaluation/test_evaluation models_core/evaluation/test_scoring "
        "models_core/numerics/test_covariance app/backtests/test_ledger",
    ),
    "tests": (
        "evaluation/significance evaluation/cosines evaluation/confidence_set evaluation/league",
        "models_core/evaluation/test_league models_core/evaluation/test_evaluation",
    ),
    "inference": (
        "results/inference/joint_tests results/inference/comparison results/inference/nesting "
        "results/inference/diagnostics models/wishart",
        "models_core/results/inference/test_comparison models_core/results/inference/test_wishart "
        "models_core/results/inference/test_inference",
    ),
    "portfolios": (
        "evaluation/ledger evaluation/tail_risk portfolios/risk portfolios/hedging",
        "models_core/portfolios/test_risk models_core/evaluation/test_evaluation app/backtests/test_ledger "
        "app/portfolios/test_risk app/portfolios/test_portfolios",
    ),
    "gaps": (
        "numerics/gaps models/young data/universe",
        "models_core/numerics/test_gaps models_core/models/test_gaps models_core/models/correlation/test_ragged",
    ),
    "findings": (
        "data/findings/moves data/findings/frozen data/findings/scale data/findings/serial",
        "models_core/data/findings/test_rules models_core/data/findings/test_edges app/panels/test_bad_data",
    ),
}
NAMED = [
    ("portfolios", "portfolios/risk", "volatility - amounts * mean", "volatility + amounts * mean"),
    ("portfolios", "evaluation/ledger", "bought * growth[-1][:, None] / capital[-1][:, None]", "bought"),
    ("tests", "evaluation/cosines", "max(4, round(forecasts**0.5 / 6)), room, ", "forecasts, "),
]
"""These flip the mean in the value at risk, take turnover without drift, and ignore that differences last."""
SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.Lt: ast.Gt,
    ast.Gt: ast.Lt,
    ast.LtE: ast.GtE,
    ast.GtE: ast.LtE,
}
CALLS = {"min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum", "any": "all", "all": "any"}


def changed(node):
    """Return a faulty twin of a node, if it is of a kind that has one."""
    if isinstance(node, ast.BinOp) and type(node.op) in SWAPS:
        return ast.BinOp(node.left, SWAPS[type(node.op)](), node.right)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        return node.left
    if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in SWAPS:
        return ast.Compare(node.left, [SWAPS[type(node.ops[0])]()], node.comparators)
    if isinstance(node, ast.UnaryOp) and not isinstance(node.operand, ast.Constant):
        return node.operand
    if isinstance(node, ast.Attribute) and node.attr in CALLS:
        return ast.Attribute(node.value, CALLS[node.attr])
    return None


def faults_in(module):
    """Yield each fault as its module, line, old code, new code and whole new source."""
    lines = (ROOT / f"models_core/{module}.py").read_text().splitlines(keepends=True)
    for node in ast.walk(ast.parse("".join(lines))):
        if (twin := changed(node)) is not None:
            before = "".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
            after = lines[node.end_lineno - 1][node.end_col_offset :] + "".join(lines[node.end_lineno :])
            yield module, node.lineno, ast.unparse(node), (new := ast.unparse(twin)), f"{before}({new}){after}"


def named_faults(area):
    for module, old, new in (fault[1:] for fault in NAMED if fault[0] == area):
        source = (ROOT / f"models_core/{module}.py").read_text()
        yield module, source[: source.index(old)].count("\n") + 1, old, new, source.replace(old, new)


def run_tests(copy, *arguments):
    """Return the output if every test passes. A fault that makes them hang counts as noticed."""
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(copy)}
    variables.setdefault("COVCAST_TEST_SHARED", str(ROOT.parent / "shared"))
    command = ["timeout", "600", sys.executable, "-m", "pytest", "-xq", "-k", "not postgresql", *arguments]
    done = subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True)
    return None if done.returncode else done.stdout


def quickest_first(copy, files):
    output = run_tests(copy, "--durations=0", "--durations-min=0", *(f"tests/{name}.py" for name in files.split()))
    assert output, f"The tests fail without any fault: {files}"
    seconds = {}
    for time, test in re.findall(r"(?m)^([\d.]+)s call +([^\[\n]+)", output):
        seconds[test] = seconds.get(test, 20 * ("tests/app/" in test)) + float(time)
    return sorted(seconds, key=seconds.get)


def main(seed, areas):
    planted = caught = 0
    heading("The faults that went unnoticed", "area", "place", "code", "fault")
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder) / "covcast", ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for area in areas:
            modules, files = AREAS[area]
            every, tests = [one for module in modules.split() for one in faults_in(module)], quickest_first(copy, files)
            for module, line, old, new, source in [*random.Random(seed).sample(every, EACH), *named_faults(area)]:
                path = copy / f"models_core/{module}.py"
                original = path.read_text()
                path.write_text(source)
                if survived := run_tests(copy, *tests):
                    row(area, f"{module}.py:{line}", f"`{old}`", f"`{new}`")
                planted, caught = planted + 1, caught + (not survived)
                path.write_text(original)
    print(f"\nThe tests caught {caught} of {planted} faults.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0, sys.argv[2:] or AREAS)
