"""Run the replications of a study in rounds, with a checkpoint after each."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from joblib import effective_n_jobs

from causalcal.errors import InputError, check_count, plural, show
from causalcal.notes import warn
from causalcal.scale import Map, progress_bar, workers
from causalcal.simulation._checkpoint import Checkpoint
from causalcal.simulation._replication import (
    Plan,
    Replication,
    checked_truth,
    replicate_batch,
)
from causalcal.simulation._study import Study, collect

_ROUND_SECONDS = 2.0
# Workers wait for each other at the end of a round. Several batches each keep that
# wait a small part of it.
_BATCHES_PER_WORKER = 8


def run(
    draw: Callable[[int], Any],
    estimators: Mapping[str, Callable[[Any], Any]],
    *,
    replications: int = 1000,
    truth: Mapping[str, float] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Apply estimators to many simulated data sets, and compare with the truth.

    Parameters
    ----------
    draw : callable
        Takes an integer seed, and returns data of any kind. An exception in it stops
        the study.
    estimators : mapping of str to callable
        Each takes the data, which it must not change, and returns either results
        with the Series ``params`` and ``bse``, or a DataFrame with the columns
        ``estimate`` and ``std_err``, labelled by effect. Intervals are normal,
        unless the results have a true ``use_t`` and a ``df_resid``.
    replications : int
        The number of data sets.
    truth : mapping of str to float, optional
        The true value of each effect. By default, ``data.attrs["truth"]``.
    seed : int
        A replication's own seed follows from this and its number alone, so results
        depend neither on `n_jobs` nor on interruptions.
    n_jobs : int
        As in joblib. Under ``joblib.parallel_config(backend="dask")``, pass -1 to
        use the cluster: 1 always runs in this process.
    checkpoint : path, optional
        A file that keeps finished replications. The same call resumes from it, and
        one with more `replications` extends it. One stored replication is run again
        first, to see that the file is from the same study.
    progress : bool, optional
        Whether to show a bar. By default, a long run in a terminal or notebook does.

    Returns
    -------
    Study

    Warns
    -----
    DataWarning
        Once if any estimator failed, and once if any replication raised a warning.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from causalcal import simulation
    >>> def draw(seed):
    ...     return np.random.default_rng(seed).exponential(size=25)
    >>> def average(y):
    ...     row = {"estimate": y.mean(), "std_err": y.std(ddof=1) / 5}
    ...     return pd.DataFrame(row, index=["mean"])
    >>> study = simulation.run(draw, {"average": average}, truth={"mean": 1})
    >>> print(study.summary()["cover95"].round(2).item())
    0.91
    """
    plan = _plan(draw, estimators, truth, seed)
    total = check_count("replications", replications, 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, plan)
    with workers(n_jobs) as map_, progress_bar(progress, total, "replication") as bar:
        done = _resume(store, map_, plan)[:total]
        bar.initial = bar.n = bar.last_print_n = len(done)  # not part of the rate
        pending = range(len(done), total)
        for finished in _rounds(map_, effective_n_jobs(n_jobs), plan, pending):
            if store:
                store.append(finished)
            done += finished
            bar.update(len(finished))
    study = collect(done)
    _report_failures(study)
    _report_warnings(study)
    return study


def _plan(draw: Any, estimators: Any, truth: Any, seed: Any) -> Plan:
    if not callable(draw):
        raise InputError(
            "draw must be a function that takes a seed and returns data, "
            f"not a {type(draw).__name__}."
        )
    if not isinstance(estimators, Mapping) or not estimators:
        raise InputError(
            "estimators must map at least one name to a function of the data, as in "
            f"{{'rcal': fit}}, not be {show(estimators)}."
        )
    for name, estimator in estimators.items():
        if not isinstance(name, str) or not callable(estimator):
            raise InputError(
                "estimators must map strings to functions of the data, but maps "
                f"{show(name)} to a {type(estimator).__name__}."
            )
    truth = None if truth is None else checked_truth(truth, "truth")
    return Plan(draw, dict(estimators), truth, check_count("seed", seed, 0))


def _resume(store: Checkpoint | None, map_: Map, plan: Plan) -> list[Replication]:
    def recompute(number: int) -> Replication:
        return map_(replicate_batch, [(plan, [number])])[0][0]

    return store.resume(recompute) if store else []


def _rounds(
    map_: Map, n_workers: int, plan: Plan, pending: range
) -> Iterator[list[Replication]]:
    """Yield the replications in order. A small first round shows mistakes early."""
    size = max(n_workers, 1)
    batches = 1 if size == 1 else size * _BATCHES_PER_WORKER
    while pending:
        now, pending = pending[:size], pending[size:]
        step = -(-len(now) // batches)
        tasks = [(plan, now[i : i + step]) for i in range(0, len(now), step)]
        start = time.perf_counter()
        finished = [each for batch in map_(replicate_batch, tasks) for each in batch]
        seconds = max(time.perf_counter() - start, 1e-6)
        size = max(batches, int(size * min(_ROUND_SECONDS / seconds, 8)))
        yield finished


def _report_failures(study: Study) -> None:
    lines = [
        f"{show(name)} failed in {len(rows):,} of "
        f"{plural(study.replications, 'replication')}, first at the seed "
        f"{rows['seed'].iloc[0]}: {rows['error'].iloc[0]}"
        for name, rows in study.failures.groupby("estimator", sort=False)
    ]
    if lines:
        lead = "The summary leaves out failed estimates. Study.failures lists them."
        warn("estimators_failed", "\n".join([lead, *lines]))


def _report_warnings(study: Study) -> None:
    lines = [
        f"{show(row.estimator)} gave {row.category} in {row.replications:,} of "
        f"{plural(study.replications, 'replication')}, first at the seed "
        f"{row.seed}: {row.message}"
        for row in study.warnings.itertuples()
    ]
    if lines:
        lead = "There were warnings during the study. Study.warnings counts them."
        warn("estimators_warned", "\n".join([lead, *lines]))
