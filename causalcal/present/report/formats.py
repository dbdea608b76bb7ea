"""Write a document in the format that its file's suffix names."""

import os
from collections.abc import Callable, Collection
from importlib.util import find_spec
from pathlib import Path

from causalcal.errors import InputError, show
from causalcal.present.report.document import Document
from causalcal.present.report.web_page import as_web_page
from causalcal.storage.files import replacing


def _writer(suffix: str) -> Callable[[Document], bytes]:
    if suffix == ".html":
        return as_web_page
    if find_spec("docx") is None:
        raise ImportError(
            "A Word file needs python-docx. Install it with: pip install python-docx"
        )
    from causalcal.present.report.word import as_word

    return as_word


def write_document(
    path: str | os.PathLike[str],
    make: Callable[[], Document],
    suffixes: Collection[str] = (".html", ".docx"),
) -> None:
    """The path is checked before the document is made, and is written whole or not at all."""
    wanted = " or ".join(suffixes)
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must be the name of a file that ends in {wanted}, not {show(path)}."
        )
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        cure = " For a PDF, print that file." if suffix == ".pdf" else ""
        raise InputError(
            f"Cannot tell what to write to {show(os.fspath(path))}. Give a name that ends in "
            f"{wanted}.{cure}"
        )
    writer = _writer(suffix)
    with replacing(path) as file:
        file.write(writer(make()))
