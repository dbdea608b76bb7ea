"""Keep the user's names and labels text, in LaTeX, spreadsheets and notebooks."""

import re

# Without these HTML classes, Jupyter takes the text between two dollar signs for mathematics.
NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"

_LATEX = {
    **{mark: "\\" + mark for mark in "_%&$#{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
}
# Controls, breaks, marks that turn the text after them around, and what XML cannot hold.
_NOT_TEXT = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def one_line(text: str) -> str:
    return _NOT_TEXT.sub(" ", text)


def with_minus_signs(text: str) -> str:
    """A line may break after a hyphen, which would leave a negative number without its sign."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "\u2212", text)


def for_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in one_line(text))
    return re.sub(r"-(?=-)", "-{}", escaped)


def mended_latex(text: str, marks: str | None = None) -> str:
    """Text that may be meant as LaTeX, with only the `marks` escaped that would break it."""
    if marks is None:
        marks = "%&#" if "\\" in text or text.count("$") > 1 else "%&#_^<>|"
    return re.sub(
        rf"\\.|([{re.escape(marks)}])",
        lambda found: _LATEX.get(found[1], found[0]),
        text,
    )


def for_csv(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    line = one_line(text)
    return f"'{line}" if line.lstrip().startswith(tuple("=+-@")) else line
