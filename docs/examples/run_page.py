"""Run the Python blocks of a page of the manual, in order."""

import contextlib
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# A block of code, and any block of text right after it.
BLOCKS = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


@dataclass
class Run:
    variables: dict[str, Any] = field(default_factory=lambda: {"__name__": "page"})
    # For each block whose output the page shows: that, and what the block printed.
    outputs: list[tuple[str, str]] = field(default_factory=list)


def run_page(page: Path, folder: Path) -> Run:
    """Files that the blocks write go to `folder`."""
    run, blocks = Run(), BLOCKS.findall(page.read_text("utf-8"))
    with contextlib.chdir(folder):
        for code, shown in blocks:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, str(page), "exec"), run.variables)
            if shown:
                lines = (
                    f"{line.rstrip()}\n" for line in printed.getvalue().splitlines()
                )
                run.outputs.append((shown, "".join(lines)))
    return run
