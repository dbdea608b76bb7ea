"""The package's shape: no module imports from a floor above it, and names are distinct."""

import ast
import importlib
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "causalcal"
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})
# From the ground up. The ground has the modules that stand alone.
FLOORS = [
    "ground", "blocks", "estimates", "intake", "terms", "columns", "design", "reading", "lasso",
    "ridge", "growth", "fitting", "inference", "survival", "storage", "analysis", "documents",
    "results", "models", "formula", "datasets", "simulation",
]  # fmt: skip


def floor(module):
    """The package's own top is above all."""
    parts = module.split(".")
    if len(parts) == 1:
        return len(FLOORS)
    return FLOORS.index(parts[1]) if (PACKAGE / parts[1]).is_dir() else 0


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imports(path):
    """Those inside functions, and those for type checking, too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                is_module = (ROOT / f"{inner.replace('.', '/')}.py").exists()
                yield inner if is_module else node.module


@pytest.mark.parametrize("path", MODULES, ids=dotted)
def test_a_module_imports_nothing_from_above(path):
    ours = [name for name in imports(path) if name.split(".")[0] == "causalcal"]
    assert [name for name in ours if floor(name) > floor(dotted(path))] == []


def test_the_imports_make_no_circle():
    graph = {dotted(path): set(imports(path)) for path in MODULES}
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_the_tests_are_laid_out_as_the_package_is():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders <= set(FLOORS)


def test_only_terms_knows_patsy_and_the_solvers_know_no_design():
    def users(prefix):
        return {
            p.parent.name for p in MODULES for n in imports(p) if n.startswith(prefix)
        }

    assert users("patsy") == {"terms"}
    assert "lasso" not in users("causalcal.design") | users("causalcal.columns")


def test_no_two_modules_or_classes_share_a_name():
    modules = [path.stem for path in MODULES if path.stem != "__init__"]
    sources = "\n".join(path.read_text("utf-8") for path in MODULES)
    classes = re.findall(r"^class (\w+)", sources, re.M)
    assert [name for name, n in Counter(modules + classes).items() if n > 1] == []


def test_the_manual_shows_the_floors_from_the_top_down():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)/` \|", page, re.M) == FLOORS[:0:-1]


@pytest.mark.parametrize(
    "name",
    [
        "design.matrix.Design",
        "errors.InputError",
        "models.effects.TreatmentEffect",
        "models.single.LassoGLM",
        "results.base.load",
        "results.base.unpickle",
        "results.effects.PopulationMeanResults",
        "results.effects.TreatmentEffectResults",
        "results.single.LassoResults",
        "results.single.PropensityResults",
    ],
)
def test_a_released_import_path_works(name):
    module, _, attribute = f"causalcal.{name}".rpartition(".")
    assert getattr(importlib.import_module(module), attribute).__name__ == attribute
