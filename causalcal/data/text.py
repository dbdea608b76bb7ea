"""Tell labels from numbers, dates and identifiers that happen to be held as text."""

import re
import unicodedata
from collections import defaultdict
from itertools import chain

import numpy as np

from causalcal.data.columns import Column
from causalcal.data.dates import holds_dates
from causalcal.data.headers import refusal
from causalcal.errors import listing
from causalcal.notes import Code, Note, Notes, Private, fill

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)")
_DECIMAL_COMMA = re.compile(
    r"[-+]?(\d*|\d{1,3}([. \xa0\u202f]\d{3})+)(,\d+)?([eE][-+]?\d+)?"
)
_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<mark>[,.' \xa0\u202f\u2019])\d{3}((?P=mark)\d{3})*(\.\d+)?"
)
_DECORATED = re.compile(
    r"[-\u2212(<>≤≥~]?=? ?[$€£¥]? ?[-\u2212]?\d[\d,. ]*([$€£¥]|[a-zA-Zµμ°%/²³]{1,12})?\)?"
)
_NEGATIVE = re.compile(r"^(?:\((.*)\)|(.*)-)$")
_FEW_LABELS = 10
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}-(0\d|1[012])"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4})([ T]\d.*)?"
)
_MISSING_MARKS = {
    ".",
    "-",
    "--",
    "?",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
}
_AS_LABELS = "If they are labels, say so with C() or a categorical type."


def as_numbers(column: Column) -> Column | None:
    """The column as numbers, if each of its labels is plainly one."""
    if not all(_NUMBER.fullmatch(label) for label in column.counts()):
        return None
    table = [float(v) if _NUMBER.fullmatch(v) else np.nan for v in column.levels]
    return Column(
        column.name, "number", np.array([*table, np.nan])[column.values], column.missing
    )


def spoiled_numbers(column: Column) -> str | None:
    """If the text is numbers but for some flaw: the flaw, and its cure."""
    counts = column.counts()
    odd = [label for label in counts if not _NUMBER.fullmatch(label)]
    marked = [
        v
        for v in odd
        if re.search(r"\d", v)
        and (_DECIMAL_COMMA.fullmatch(v) or _THOUSANDS.fullmatch(v))
    ]
    decorated = [v for v in odd if _DECORATED.fullmatch(v) and not _DATE.fullmatch(v)]
    decorated = decorated if len(decorated) > _FEW_LABELS else []
    strays = sorted(
        set(odd) - {*marked, *decorated}, key=counts.__getitem__, reverse=True
    )
    numeric = len(counts) - len(strays)
    mostly = numeric >= len(strays) or 2 * sum(map(counts.__getitem__, strays)) < sum(
        counts.values()
    )
    only_marks = all(stray.lower() in _MISSING_MARKS for stray in strays)
    if not odd or not ((numeric >= 2 and mostly) or (numeric and only_marks)):
        return None
    flaws = [_separators(marked)] if marked else []
    if respelled := _respelled(odd):
        flaws.append(" ".join(_other_spellings(respelled)))
        decorated = [label for label in decorated if label not in respelled]
        strays = [label for label in strays if label not in respelled]
    if decorated := [label for label in decorated if label not in marked]:
        flaws.append(
            f"signs or units, as in {listing(decorated, 3)}. Take those off, with "
            "converters= in read_csv or with .str.replace, and use pd.to_numeric."
        )
    if strays:
        flaws.append(
            f"values that are not numbers: {listing(strays)}. If they mean missing, "
            f"read the file with read_csv(..., na_values={strays[:5]!r}), and "
            "otherwise replace them with numbers."
        )
    return (
        f"Column {column.name!r} looks like numbers, but has "
        + " It also has ".join(flaws)
    )


def _respelled(labels: list[str]) -> dict[str, str]:
    """Those that are numbers with other signs or digits, and their plain spellings."""
    found = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).replace("\u2212", "-")
        plain = _NEGATIVE.sub(r"-\1\2", plain)
        if plain != label and _NUMBER.fullmatch(plain):
            found[label] = plain
    return found


def _other_spellings(respelled: dict[str, str]) -> tuple[str, str]:
    """To take such a sign off, or to call the value missing, would lose the negatives."""
    label, plain = next(iter(respelled.items()))
    texts, steps = "\n".join(respelled), ""
    if unicodedata.normalize("NFKC", texts) != texts:
        steps += ".str.normalize('NFKC')"
    if "\u2212" in texts:
        steps += ".str.replace('\u2212', '-')"
    if "(" in texts:
        steps += r".str.replace(r'^\((.*)\)$', r'-\1', regex=True)"
    if any(text.endswith("-") for text in respelled):
        steps += r".str.replace(r'^(.*)-$', r'-\1', regex=True)"
    example = Private(f"{label!r} for {plain}")
    return (
        fill("other signs or digits, as in {example}.", example=example),
        f"Convert it with pd.to_numeric(column.str.strip(){steps}).",
    )


def misread_numbers(column: Column) -> Note | None:
    """The warning for text that is not refused, although it is numbers with other signs."""
    if column.kind != "text" or len(column.levels) <= _FEW_LABELS:
        return None
    if not (_NUMBER.fullmatch(first := column.levels[0]) or _respelled([first])):
        return None
    odd = [label for label in column.counts() if not _NUMBER.fullmatch(label)]
    respelled = _respelled(odd)
    if not odd or len(respelled) < len(odd):
        return None
    spelling, cure = _other_spellings(respelled)
    return Note.of(
        "numbers_as_levels",
        "Column {column!r} counts as {levels} unrelated levels, but looks like numbers with "
        "{spelling}",
        f"{cure} {_AS_LABELS}",
        "doubt",
        column=column.name,
        levels=len(column.counts()),
        spelling=spelling,
    )


def _separators(marked: list[str]) -> str:
    cures = []
    if all(_DECIMAL_COMMA.fullmatch(v) for v in marked) and "," in "".join(marked):
        grouping = re.search(r"[. \xa0\u202f]", "".join(marked))
        thousands = f", thousands={grouping[0]!r}" if grouping else ""
        cures.append(f"for decimal commas, read_csv(..., decimal=','{thousands})")
    groups = [match["mark"] for v in marked if (match := _THOUSANDS.fullmatch(v))]
    if len(groups) == len(marked) or not cures:
        mark = groups[0] if groups else ","
        cures.append(f"for thousands separators, read_csv(..., thousands={mark!r})")
    return f"separators, as in {listing(marked, 3)}. Use, {', or '.join(cures)}."


def check_labels(column: Column) -> None:
    """Refuse a text covariate that may be numbers."""
    labels = list(column.counts())
    if len(labels) > 2 and as_numbers(column):
        raise refusal(
            column,
            f"Column {column.name!r} is text that looks like numbers: {listing(labels)}. "
            f"If they are quantities, convert them with pd.to_numeric. {_AS_LABELS}",
        )
    if flaw := spoiled_numbers(column):
        raise refusal(column, f"{flaw} {_AS_LABELS}")


def looks_like_identifier(labels: int, rows: int) -> bool:
    return (labels >= 10 and 2 * labels > rows) or labels > max(100, rows / 5)


def why_not_a_covariate(column: Column) -> str | None:
    """What a column is, if it is of a kind that nobody means to adjust for as it stands."""
    if column.kind == "date":
        return f"holds dates or times, such as {column.values[~column.missing][0]}"
    if not column.labelled:
        return None
    counts = column.counts()
    rows, labels = sum(counts.values()), [str(label) for label in counts]
    if (
        column.kind == "text"
        and len(labels) > 2
        and 2 * sum(bool(_DATE.fullmatch(v)) for v in labels) > len(labels)
    ):
        return f"holds dates, such as {listing(labels, 2)}"
    if looks_like_identifier(len(labels), rows) and not (
        column.kind == "text" and (as_numbers(column) or spoiled_numbers(column))
    ):
        if holds_dates(column):
            return f"holds dates, such as {listing(labels, 2)}"
        return (
            f"looks like an identifier, with {len(labels):,} different values in "
            f"{rows:,} rows ({listing(labels, 3)})"
        )
    return None


def _outline(label: str) -> str:
    """A label without its case, its invisible characters or a final full stop."""
    plain = unicodedata.normalize("NFKC", label).casefold()
    return "".join(filter(str.isprintable, " ".join(plain.split()))).removesuffix(".")


def warn_of_lookalikes(name: str, levels: list[object], notes: Notes) -> None:
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings[_outline(level)].append(level)
    groups = [group for group in spellings.values() if len(group) > 1]
    if not groups:
        return
    by_case = all(len({label.casefold() for label in group}) == 1 for group in groups)
    how = "letter case" if by_case else "letter case, spacing or the like"
    notes.warn(
        "lookalike_labels",
        "Labels of {column!r} differ only by {how}: {labels!r:6}. They are kept as distinct.",
        "If they are the same, unify them first, with .str.lower() or .replace().",
        column=name,
        how=how,
        labels=list(chain(*groups)),
    )


def value_labels(column: Column, least: int = 1) -> Note | None:
    """For a category of at `least` so many numbers and a few labels, the flaw and cure."""
    levels = list(column.counts()) if column.kind == "category" else []
    texts = [v for v in levels if isinstance(v, str)]
    plain = sum(isinstance(v, int | float) for v in levels)
    if not texts or plain < max(least, len(texts)):
        return None
    return Note.of(
        "labelled_numbers",
        "{column!r} is a number with a label on {labels!r:3}{origin}.",
        "Read it with convert_categoricals=False, and make any code for missing NaN.",
        "doubt",
        column=column.name,
        labels=texts,
        origin=Code(", as read_stata and read_spss give it"),
    )
