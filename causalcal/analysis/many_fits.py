"""Run the fits of one study side by side: its imputations, its folds or its cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from causalcal.analysis.choices import Choices
from causalcal.analysis.options import Options
from causalcal.scale import progress_bar, workers

Fitted = TypeVar("Fitted")


def fit_each(
    fit: Callable[..., Fitted],
    parts: Sequence[tuple[Any, ...]],
    options: Options,
    unit: str,
    sizes: Sequence[int] | None = None,
    search_once: bool = False,
) -> list[Fitted]:
    """`fit(options, *part)` for each part, on one core and without a bar of its own.

    On the one bar, a part counts as its size in the `unit`. With `search_once`, the first part
    is fitted here, and the others take what its searches chose.
    """
    settings, sizes = options.settings, sizes or [1] * len(parts)
    quiet = replace(options, settings=replace(settings, progress=False, n_jobs=1))
    bar = progress_bar(settings.progress, sum(sizes), unit)
    waiting, first = list(zip(parts, sizes, strict=True)), []

    def tasks(each: Options) -> Iterator[tuple[Any, ...]]:
        for part, size in waiting:
            yield each, *part
            bar.update(size)

    with bar, workers(settings.n_jobs) as map_tasks:
        if search_once:
            (part, size), choices = waiting.pop(0), Choices(is_first=True)
            first.append(fit(replace(quiet, choices=choices), *part))
            quiet = replace(quiet, choices=replace(choices, is_first=False))
            bar.update(size)
        return first + map_tasks(fit, tasks(quiet))
