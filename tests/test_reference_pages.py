"""Every public name has a numpydoc page that covers its arguments and what it returns."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

import causalcal.formula.api as ccf

PAGE = (Path(__file__).parents[1] / "docs" / "api.rst").read_text("utf-8")
# Those marked () are made by the package, and not called by users.
LISTED = re.findall(r"^\.\. auto(?:class|function):: ([\w.]+)(\(\))?", PAGE, re.M)
ENTRY_POINTS = [path for path, made in LISTED if not made]
ENTRY_POINTS += [f"causalcal.formula.api.{name}" for name in ccf.__all__]


def found(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def methods():
    """Ours, without those that only make pandas' own exports safe."""
    for path, _ in LISTED:
        for name, member in inspect.getmembers(found(path), inspect.isroutine):
            module = getattr(member, "__module__", None) or ""
            ours = module.startswith("causalcal") and not module.endswith("exports")
            if ours and not name.startswith("_"):
                yield pytest.param(member, id=f"{path}.{name}")


def section(documented, title):
    return inspect.getdoc(documented).partition(f"{title}\n{'-' * len(title)}\n")[2]


@pytest.mark.parametrize(
    "documented", [*(pytest.param(found(p), id=p) for p in ENTRY_POINTS), *methods()]
)
def test_the_arguments_and_the_value_are_described(documented):
    entries = re.findall(
        r"^\S.*", section(documented, "Parameters").split("\n\n")[0], re.M
    )
    names = [name for entry in entries for name in entry.split(" : ")[0].split(", ")]
    signature = inspect.signature(documented)
    assert {name.strip("*") for name in names} == set(signature.parameters) - {"self"}
    assert bool(section(documented, "Returns")) == (
        signature.return_annotation is not None
    )
    assert not re.search(r"^\{\w+\}$", inspect.getdoc(documented), re.M)


@pytest.mark.parametrize("path", ENTRY_POINTS)
def test_an_entry_point_has_an_example(path):
    assert ">>> " in section(found(path), "Examples")
