"""Whether a word looks like a slip of the keyboard for a name."""

import re
from collections.abc import Iterable, Iterator


def _variants(word: str, shortest: int) -> Iterator[tuple[str, ...]]:
    """Words have a variant in common if one lacks a letter, has a wrong one, or swaps two.

    They share their start and their digits, since lwage is no slip for wage, nor re75 for re74.
    """
    word = re.sub(r"[\s_]", "", word.casefold())
    digits = re.sub(r"\D", "", word)
    for k in range(1, len(word) + 1):
        if len(word) >= shortest:
            yield digits, word[:k], word[k:]
        if len(word) > max(shortest, k):
            yield digits, word[:k], word[k + 1 :]
            yield digits, word[:k], *sorted(word[k : k + 2]), word[k + 2 :], "swapped"
    yield (word,)


def slips(words: Iterable[str], names: Iterable[str], shortest: int) -> dict[str, str]:
    """The name that each word is a slip for, if any. They share `shortest` letters or more."""
    known = {variant: name for name in names for variant in _variants(name, shortest)}
    found: dict[str, str] = {}
    for word in words:
        for variant in _variants(word, shortest):
            if variant in known:
                found.setdefault(word, known[variant])
    return found
