"""Any question within subgroups, each of which is fitted by itself."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from causalcal.analysis.folds import names_folds
from causalcal.analysis.options import Options
from causalcal.analysis.recording import data_record
from causalcal.checks.copies import cuts_the_outcome
from causalcal.checks.predicted_subgroups import warn_of_predicted_subgroups
from causalcal.checks.sizes import check_rows
from causalcal.data.columns import Column
from causalcal.data.roles import label_texts
from causalcal.data.sampling import Sampling
from causalcal.errors import InputError, NoSolutionError
from causalcal.inference.analysis import Groups
from causalcal.inference.scores import side_by_side
from causalcal.models.sample import Sample
from causalcal.notes import Notes, Subgroup, Text
from causalcal.results.estimated import EstimateResults
from causalcal.results.subgroups import SubgroupResults
from causalcal.scale import caught_warnings, one_blas_thread, progress_bar, with_counts
from causalcal.solvers.growth.extension import with_all_added
from causalcal.storage.records import EffectsRecord, Record, Trimming, required

MOST_SUBGROUPS = 100


@contextmanager
def _within(phrase: str) -> Iterator[None]:
    """Name the subgroup in each of its warnings and errors."""
    try:
        with caught_warnings() as caught:
            yield
    except (InputError, NoSolutionError) as error:
        raise type(error)(f"In {phrase}: {error}") from None
    for note in caught:
        note.within(phrase).warn()


def _warn_of_their_origin(sample: Sample, column: Column) -> None:
    data, outcome = sample.data, sample.responses[0]
    classes = data.by_row(column.codes()[0])
    if with_counts(cuts_the_outcome, classes, outcome.values, sample.arms.codes):
        data.notes.warn(
            "subgroups_cut_outcome",
            "The subgroups by {column!r} are ranges of the outcome {outcome!r}. The "
            "treatment moves people between those, so a comparison within one is not "
            "its effect.",
            "Make subgroups from what was known before the treatment.",
            column=column.name,
            outcome=outcome.name,
        )
    else:
        ranks = classes.astype(float)
        warn_of_predicted_subgroups(
            data, sample.arms, outcome.values, column.name, ranks
        )


def read_subgroups(sample: Sample, by: list[str]) -> Groups:
    """`by` are the roles that make them."""
    data, seen = sample.data, ~np.isnan(sample.responses[0].values)
    codes, labels = data.classes(by, "column", "subgroups", MOST_SUBGROUPS)
    phrases = tuple(Text("the subgroup ", Subgroup(repr(label))) for label in labels)
    groups = Groups(tuple(label_texts(labels)), codes, tuple(labels), phrases)
    for role in by:
        _warn_of_their_origin(sample, data.role(role))
    cure = "Merge the subgroup with another, or leave it out with subset=."
    for phrase, inside in groups.by_phrase.items():
        for arm, rows in sample.arms.by_phrase.items():
            check_rows(
                int(np.sum(inside & rows & seen)),
                f"{arm} of " + phrase,
                cure,
                data.notes,
            )
    return groups


def _trimming(
    members: Sequence[Record], groups: Groups, index: pd.Index
) -> Trimming | None:
    """The rows that any subgroup left out."""
    if (first := members[0].trimming) is None:
        return None
    trimmed = np.zeros_like(groups.codes, dtype=bool)
    for k, member in enumerate(members):
        trimmed[groups.codes == k] = required(required(member.trimming).trimmed)
    return Trimming(int(trimmed.sum()), index, trimmed, first.asked)


def _effects(
    members: Sequence[Record], groups: Groups, sampling: Sampling, main: list[str]
) -> EffectsRecord:
    """Each main effect in each subgroup. Only clusters that span those make them covary."""
    parts = []
    for k, (member, subgroup) in enumerate(zip(members, groups.names, strict=True)):
        scores = member.scores(main).within(sampling, groups.codes == k)
        named = replace(
            scores.estimates, names=[f"{name}[{subgroup}]" for name in main]
        )
        parts.append(replace(scores, estimates=named))
    joint = side_by_side(parts)
    shown = [f"{name}[{subgroup}]" for name in main for subgroup in groups.names]
    influence = np.vstack(
        [joint.influence[joint.estimates.names.index(n)] for n in shown]
    )
    cov_type = required(members[0].effects).cov_type
    return EffectsRecord(joint.estimates.select(shown), shown, cov_type, influence)


def fit_subgroups(
    sample: Sample,
    groups: Groups,
    by: list[str],
    run: Callable[[Sample, Options], EstimateResults],
    options: Options,
) -> SubgroupResults:
    data, notes, results = sample.data, Notes(), []
    folds = (
        data.fold_labels(options.cv, notes) if names_folds(data, options.cv) else None
    )
    quiet = replace(options, settings=replace(options.settings, progress=False))
    with progress_bar(options.settings.progress, len(groups.names), "subgroup") as bar:
        for phrase, inside in groups.by_phrase.items():
            rows = np.flatnonzero(inside)
            if folds is not None:
                quiet = replace(quiet, cv=folds[np.asarray(rows)])
            with _within(phrase), one_blas_thread:
                results.append(run(sample.take(rows, data.part(rows)), quiet))
            bar.update()
    members = [result._record for result in results]
    if trimming := _trimming(members, groups, data.index):
        data = data.without(trimmed := required(trimming.trimmed))
        groups = replace(groups, codes=groups.codes[~trimmed])
    with one_blas_thread:
        grown = [member.data.design for member in members]
        data = replace(
            data, design=with_all_added(data.design, grown, data.sampling.weights)
        )
    main, columns = (
        [e.name for e in results[0]._main],
        [data.role(role).name for role in by],
    )
    record = Record(
        data_record(data, groups, by=columns, **sample.roles),
        notes,
        effects=_effects(members, groups, data.sampling, main),
        members=members,
        trimming=trimming,
        members_kind=results[0]._kind,
    )
    return SubgroupResults(record)
