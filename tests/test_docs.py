"""The manual's code runs, and prints what the manual shows."""

import contextlib
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from causalcal import OverlapWarning

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if "```python" in page.read_text("utf-8")]
INDEX = (ROOT / "docs" / "index.md").read_text("utf-8")
GUIDE = [
    ROOT / "docs" / f"{name}.md"
    for name in INDEX.split(":caption: Guide")[1]
    .split("```")[0]
    .split("\n\n")[1]
    .split()
]
run_page = runpy.run_path(str(EXAMPLES / "run_page.py"))["run_page"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, nhefs, request):
    if page.name in ("rhc.md", "survival.md"):
        request.getfixturevalue("rhc_path")
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    nhefs.to_stata(tmp_path / "nhefs.dta")
    expected = contextlib.nullcontext()
    if page.name == "overlap.md":
        expected = pytest.warns(OverlapWarning)
    with expected:
        run = run_page(page, tmp_path)
    plt.close("all")
    assert "ccf" in run.variables
    for shown, printed in run.outputs:
        if shown.endswith("...\n"):
            assert printed.startswith(shown.removesuffix("...\n"))
        else:
            assert printed == shown
    assert run.outputs or page not in GUIDE
    for figure in tmp_path.glob("*.png"):
        assert (ROOT / "docs" / "figures" / figure.name).exists()


def test_the_guide_is_short():
    assert len(GUIDE) > 10
    assert sum(len(page.read_text("utf-8").split()) for page in GUIDE) < 12_000


def test_the_demo_is_the_readmes_ten_lines():
    readme = (ROOT / "README.md").read_text("utf-8")
    lines = readme.split("```python\n")[1].split("```")[0].splitlines()
    demo = (EXAMPLES / "demo.py").read_text("utf-8").splitlines()
    assert len(lines) == 10
    assert [line for line in lines if line not in demo] == [lines[3]]


def test_a_script_beside_a_clone_finds_the_package(tmp_path):
    (tmp_path / "causalcal").mkdir()
    script = "import importlib.util as u; print(u.find_spec('causalcal').origin)"
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert found.strip().endswith(b"__init__.py")
