"""Solve tasks under the settings of one call of `fit`, and check what comes out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from causalcal._types import Floats, Ints
from causalcal.notes import Note, Notes
from causalcal.scale import one_blas_thread, progress_bar, workers
from causalcal.solvers import messages
from causalcal.solvers.lasso.fit import Fit, fit, path, profiled
from causalcal.solvers.lasso.search import Search
from causalcal.solvers.messages import check_determined
from causalcal.solvers.task import Solved, Task


@dataclass(frozen=True)
class Settings:
    """How to search and solve, and where."""

    grid: Floats
    patience: int | None
    solver: str
    n_jobs: int | None = 1
    progress: bool | None = False
    # Whether the caller can set the penalty, the grid and the solver.
    tunable: bool = True
    # Whether the searches are those of `fit_adaptive`.
    adaptive: bool = False


@dataclass(frozen=True)
class Fitter:
    """`names` are those of the design's columns."""

    search: Search
    names: list[str]
    bar: Any
    tunable: bool

    def solve(
        self,
        task: Task,
        said: tuple[Note, ...] = (),
        offset_for: Callable[[Floats], Floats] | None = None,
    ) -> Solved:
        """`offset_for` is for an offset that depends on the fit, as a baseline hazard does."""
        self.bar.set_description(task.name, refresh=False)
        if task.penalty == 0:
            messages.check_room(task)
        with messages.explained(self.names, task, self.tunable):
            found = fit(task.problem, task.penalty, self.search)
        if offset_for:
            problem, found = profiled(task.problem, found, offset_for, self.search)
            task = replace(task, problem=problem)
        self.bar.update()
        return self.accept(task, found, said)

    def again(self) -> "Fitter":
        """For a fit that is made once more, which the progress bar has counted already."""
        return replace(self, bar=progress_bar(False, 1, "fit"))

    def accept(self, task: Task, found: Fit, said: tuple[Note, ...] = ()) -> Solved:
        """Check that a fit will do for a task. What was `said` is not said again."""
        notes = Notes(said)
        check_determined(task, found, self.names, notes)
        if task.target is not None:
            messages.check_bounded(task, found, self.names, self.tunable)
        messages.note_kept(found, task, self.names, notes)
        messages.note_search(found, task, self.search.patience, self.tunable, notes)
        return Solved(task, found, tuple(notes))


@contextmanager
def fitting(
    names: list[str],
    folds: Ints | None,
    n_fits: int,
    settings: Settings,
    cluster: Ints | None = None,
) -> Iterator[Fitter]:
    """Start the workers and the progress bar for `n_fits` fits."""
    with (
        workers(settings.n_jobs) as run,
        progress_bar(settings.progress, n_fits, "fit") as bar,
    ):
        tick = partial(bar.update, 0)
        search = Search(
            folds,
            settings.grid,
            settings.patience,
            settings.solver,
            run,
            tick,
            cluster,
            adaptive=settings.adaptive,
        )
        yield Fitter(search, names, bar, settings.tunable)


@dataclass(frozen=True)
class Refit:
    """What a result keeps in order to solve its problem at other penalties."""

    task: Task
    solver: str

    def path(self, penalties: Floats, names: list[str]) -> list[Fit]:
        """The fits as they are reported, at penalties that fall."""
        if 0 in penalties:
            messages.check_room(self.task)
        search = Search(None, penalties, None, self.solver)
        with one_blas_thread, messages.explained(names, self.task, True):
            fits = list(path(self.task.problem, penalties, search))
        for found in fits:
            messages.note_search(found, self.task, None, True, Notes())
        return [self.task.reported(found) for found in fits]
