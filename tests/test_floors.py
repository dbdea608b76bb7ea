"""The package's shape: no module imports from a floor above it, or past the door of scale."""

import ast
import importlib
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "causalcal"
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})
MANUAL = (ROOT / "docs" / "contributing.md").read_text("utf-8")
# From the ground up. The ground has the modules that stand alone.
FLOORS = ["ground", *reversed(re.findall(r"^\| `(\w+)/` \|", MANUAL, re.M))]


def floor(module):
    """The package's own top is above all."""
    parts = module.split(".")
    if len(parts) == 1:
        return len(FLOORS)
    return FLOORS.index(parts[1]) if (PACKAGE / parts[1]).is_dir() else 0


def dotted(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    return name.removesuffix(".__init__")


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


GRAPH = {dotted(path): set(imports(path)) for path in MODULES}


def users_of(prefix):
    return {
        module
        for module, names in GRAPH.items()
        if any(name.startswith(prefix) for name in names)
    }


def test_no_module_imports_from_above():
    upwards = [
        (module, name)
        for module, names in GRAPH.items()
        for name in names
        if name.split(".")[0] == "causalcal" and floor(name) > floor(module)
    ]
    assert upwards == []


def test_the_imports_make_no_circle():
    assert set(GRAPH) <= set(TopologicalSorter(GRAPH).static_order())


def test_the_manual_lists_every_folder():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {*FLOORS[1:]}


def test_few_modules_go_past_the_door_of_scale():
    past = users_of(("causalcal.scale.", "dask", "distributed"))
    outside = {name for name in past if not name.startswith("causalcal.scale")}
    assert "causalcal.data.remote" in outside
    assert len(outside) <= 30


def test_only_the_terms_know_patsy():
    assert {module.split(".")[-2] for module in users_of("patsy")} == {"terms"}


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
