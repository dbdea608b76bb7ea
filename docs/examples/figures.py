"""Draw the figures of the README and of the guide again, in docs/figures."""

import shutil
import tempfile
from pathlib import Path

from run_page import run_page

DOCS = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    shutil.copytree(DOCS.parent / "datasets", folder / "datasets")
    for page in ("rhc.md", "survival.md", "sensitivity.md", "benefit.md", "panels.md"):
        run_page(DOCS / page, folder)
    readme = run_page(DOCS.parent / "README.md", folder).variables
    balance = readme["result"].plot_balance(by="covariate", labels=readme["labels"])
    balance.savefig(folder / "cohort-balance.png", dpi=130)
    for figure in folder.glob("*.png"):
        shutil.copy(figure, DOCS / "figures")
