"""The manual's code runs."""

import contextlib
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from causalcal import OverlapWarning

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if "```python" in page.read_text("utf-8")]
run_page = runpy.run_path(str(EXAMPLES / "run_page.py"))["run_page"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, nhefs, request):
    if page.name in ("rhc.md", "survival.md"):
        request.getfixturevalue("rhc_path")
    if page.name == "imputation.md":
        pytest.importorskip("statsmodels", "0.15")
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    nhefs.to_stata(tmp_path / "nhefs.dta", variable_labels={"age": "Age, years"})
    expected = contextlib.nullcontext()
    if page.name == "overlap.md":
        expected = pytest.warns(OverlapWarning)
    with expected:
        variables = run_page(page, tmp_path)
    plt.close("all")
    assert "ccf" in variables
    for figure in tmp_path.glob("rhc-*.png"):
        assert (ROOT / "docs" / "figures" / figure.name).exists()


def test_the_readme_shows_what_the_demo_prints(capsys):
    runpy.run_path(str(EXAMPLES / "demo.py"))
    printed = capsys.readouterr().out.splitlines()
    shown = (
        (ROOT / "README.md").read_text("utf-8").split("```text\n")[1].split("```")[0]
    )
    assert {line for line in shown.splitlines() if line != "..."} <= set(printed)
    assert any(line.startswith("ATE") for line in shown.splitlines())
