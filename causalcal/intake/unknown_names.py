"""What to say of a name that the data do not have."""

import difflib
import re
import unicodedata

from causalcal.errors import InputError, listing
from causalcal.intake import headers
from causalcal.intake.frames import Frame, top_rows


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip(
        "\ufeff"
    )


def unknown_name(name: str, frame: Frame) -> InputError:
    """The error for a name that is not a column, with the nearest that is."""
    names = [str(label) for label in frame.columns]
    loose = {_loosely(known): known for known in names}
    near = difflib.get_close_matches(_loosely(name), loose, n=1)
    lumped = len(names) == 1 and re.search(r"[;,|\t]", names[0])
    if lumped and name in names[0] and not names[0].startswith("sep="):
        hint = f"They were read as one column. Use read_csv(..., sep={lumped[0]!r})."
    elif near and near[0] == _loosely(name):
        hint = f"Did you mean {loose[near[0]]!r}? It differs by letter case or spaces."
    elif misplaced := headers.misplaced_names(
        name,
        frame.columns,
        top_rows(frame, headers.ROWS_SEARCHED),
    ):
        hint = misplaced
    elif not near:
        hint = f"Its columns are {listing(names, 8)}." if names else ""
    else:
        hint = f"Did you mean {loose[near[0]]!r}?"
    return InputError(f"{name!r} is not a column of the data. {hint}".strip())
