"""What a summary says of several imputations: each note once, and whether they are enough."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from causalcal.errors import Warned, joined, reworded
from causalcal.inference.rubin import Imputed

# A figure, with any noun that it counts. A label in quotes, or an arm's number, is none.
_FIGURE = re.compile(
    r"""('[^']*'|"[^"]*"|\barm \d+)|(?<!\w)[-+]?\d[\d,.e+-]*%?(?: (\w+?)s?\b)?"""
)
_PLACE = re.compile(r"In (the subgroups? .*?|every subgroup): ")
_WORDS = 14
# Of a standard error, the most that other imputations should move an estimate.
_MOST_NOISE = 0.1


def _kind(note: str) -> str:
    """How it begins, without the figures that differ between imputations."""
    place = found[0] if (found := _PLACE.match(note)) else ""
    bare = _FIGURE.sub(
        lambda m: m[1] or f"# {m[2] or ''}", note[len(place) :].split(". ")[0]
    )
    return place + " ".join(bare.split()[:_WORDS])


def each_once(by_imputation: Sequence[Sequence[str]]) -> list[str]:
    """With how many gave it."""
    kinds: dict[tuple[str, bool, int], dict[int, str]] = {}
    for number, notes in enumerate(by_imputation):
        earlier: Counter[str] = Counter()
        for note in dict.fromkeys(notes):
            earlier[kind := _kind(note)] += 1
            key = kind, isinstance(note, Warned), earlier[kind]
            kinds.setdefault(key, {})[number] = note
    found = []
    for given in kinds.values():
        (first, note), *_ = given.items()
        count = f"{len(given)} of {len(by_imputation)} imputations"
        source = f", as in results[{first}]" if len(set(given.values())) > 1 else ""
        found.append(reworded(note, f"In {count}{source}: {note}"))
    return found


def on_their_number(effects: Imputed) -> list[str]:
    """The rule is that of White, Royston and Wood (2011)."""
    pooled, noise = effects.pooled, effects.monte_carlo_error
    # Where means are compared, it is the comparison that a paper reports.
    compared = [scale != "mean" for scale in pooled.scales]
    listed = zip(pooled.names, noise, pooled.std_err, compared, strict=True)
    rough = {
        name: own / error
        for name, own, error, counts in listed
        if (counts or not any(compared)) and own > _MOST_NOISE * error
    }
    if not rough:
        return []
    worst = max(rough.values())
    needed = 5 * math.ceil(len(effects.parts) * (worst / _MOST_NOISE) ** 2 / 5)
    moves = joined([f"{name} by {share:.2f}" for name, share in rough.items()])
    return [
        f"More imputations are needed for the digits shown. Another {len(effects.parts)} would "
        f"move {moves} standard errors. About {needed} would bring that down to 0.1."
    ]
