"""Run the Python blocks of a page of the manual, in order: run_page.py PAGE FOLDER."""

import contextlib
import re
import sys
from pathlib import Path


def run_page(page: Path, folder: Path) -> dict[str, object]:
    """Files that the blocks write go to `folder`. Their variables are returned."""
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    variables: dict[str, object] = {"__name__": "page"}
    with contextlib.chdir(folder):
        for block in blocks:
            exec(compile(block, str(page), "exec"), variables)
    return variables


if __name__ == "__main__":
    run_page(Path(sys.argv[1]), Path(sys.argv[2]))
