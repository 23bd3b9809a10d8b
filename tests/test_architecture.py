"""Imports point one way, and the public names are the ones that were promised."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sparksketch as ss

PACKAGE = Path(ss.__file__).parent
LAYERS = [
    {"kernels"},
    {"core"},
    {"report"},
    {"frequency", "distinct", "moments", "sampling"},
    {"spark"},
    {"matrix", "functions"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", RANK)
def test_imports_point_one_way(part):
    files = [*PACKAGE.glob(f"{part}.py"), *(PACKAGE / part).rglob("*.py")]
    assert files
    for file in files:
        for name in imports(ast.parse(file.read_text())):
            package, target, *_ = [*name.split("."), "__init__"]
            if package == "sparksketch":
                assert RANK.get(target, RANK["__init__"]) <= RANK[part], f"{file} imports {name}"
            elif package == "pyspark" and RANK[part] < RANK["spark"]:
                assert part == "report", f"{file} imports {name}"  # for to_df, when it is called
            elif package == "numba":
                assert part == "kernels", f"{file} imports {name}"


def test_every_part_of_the_package_has_a_layer():
    parts = {
        file.relative_to(PACKAGE).parts[0].removesuffix(".py") for file in PACKAGE.rglob("*.py")
    }
    assert parts == set(RANK)


def test_small_local_work_loads_neither_pyspark_nor_numba():
    program = (
        "import sys, sparksketch as ss, sparksketch.cli\n"
        "print(ss.MisraGries().update(['a']).heavy_hitters(), file=sys.stderr)\n"
        "print(sorted({'pyspark', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
