"""Run a model's fits: draw the folds, solve, caution, and record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from causalcal._types import Bools, Ints
from causalcal.design.dataset import Dataset
from causalcal.errors import Notes, check_option
from causalcal.fitting.fitter import Settings, fitting
from causalcal.fitting.messages import ONE_STANDARD_ERROR
from causalcal.fitting.task import Solved, Task
from causalcal.inference.answer import (
    Grouped,
    Penalties,
    Response,
    count_fits,
    fit_question,
)
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.estimands import Question
from causalcal.models import cautions
from causalcal.models.cv_argument import folds_of
from causalcal.models.recording import effect_record, estimates_of
from causalcal.storage.records import EffectRecord


@dataclass(frozen=True)
class Groups:
    """The groups' names, and each row's group by number."""

    names: tuple[str, ...]
    codes: Ints

    @property
    def arms(self) -> dict[str, Bools]:
        """Each group's rows, under its name in a message."""
        return {f"the {name} arm": self.codes == k for k, name in enumerate(self.names)}


def analyse(
    data: Dataset,
    groups: Groups,
    responses: Sequence[Response],
    question: Question,
    *,
    method: str,
    penalties: Penalties,
    cov_type: str,
    cv: Any,
    seed: int,
    settings: Settings,
) -> EffectRecord:
    """Answer a question, with the warnings and notes that the answer earns."""
    check_option("cov_type", cov_type, ("plugin", "HC3"))
    names, notes = data.design.names, Notes()
    grouped = Grouped(data.columns, groups.codes, responses, data.weights, data.cluster)
    rules = [
        rule for plan in question.pairs for rule in penalties[plan.source].values()
    ]
    searched = bool(names) and any(isinstance(rule, str) for rule in rules)
    folds = folds_of(data, cv, seed, groups.codes, groups.arms, searched, notes)
    cautions.check_sizes(grouped, groups.names, notes)
    with fitting(
        names, folds, count_fits(grouped, question, method), settings
    ) as fitter:
        answer = fit_question(grouped, question, method, penalties, fitter)
        means = ColumnMeans(data.columns, data.weights)
        hc3 = answer.effects(answer.hc3)
        effects = hc3 if cov_type == "HC3" else answer.effects(answer.augmented)
        cautions.warn_of_poor_overlap(answer, groups.names, data, means, notes)
        cautions.warn_of_constant_outcomes(grouped, groups.names, notes)
        cautions.warn_of_impossible_means(answer, effects, notes)
        if cov_type == "HC3":
            cautions.warn_of_full_leverage(answer, groups.names, notes)
        else:
            plugin, wider = (
                estimates_of({name: found[name] for name in question.shown}, grouped)
                for found in (effects, hc3)
            )
            cautions.note_larger_errors(plugin, wider, notes)
        if "cv1se" in rules:
            notes.append(ONE_STANDARD_ERROR)
        return effect_record(
            answer, effects, means, method, cov_type, settings.solver, notes
        )


def solve_alone(
    task: Task,
    data: Dataset,
    stratum: Ints | Bools,
    needed: Mapping[str, Bools],
    cv: Any,
    seed: int,
    settings: Settings,
) -> Solved:
    """The one fit of a model that has no others. Each fold must leave rows of all `needed`."""
    names, notes = (
        data.design.names,
        Notes([ONE_STANDARD_ERROR] * (task.penalty == "cv1se")),
    )
    searched = bool(names) and isinstance(task.penalty, str)
    folds = folds_of(data, cv, seed, stratum, needed, searched, notes)
    with fitting(names, folds, 1, settings) as fitter:
        return fitter.solve(task, tuple(notes))
