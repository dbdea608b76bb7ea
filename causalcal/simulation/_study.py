"""The results of a Monte Carlo study."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from causalcal.errors import listing, plural
from causalcal.simulation import _qq
from causalcal.simulation._measures import performance
from causalcal.simulation._replication import Replication

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_EFFECT = "(no result)"
_KEYS = {"replication": "int64", "seed": "int64", "estimator": str}
_NUMBERS = dict.fromkeys(["estimate", "std_err", "df", "truth"], float)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `run` returns: every estimate, every failure, and their summary.

    Attributes
    ----------
    replications : int
        The number of data sets that were drawn.
    effects : dict of str to list of str
        The effects that each estimator reported.
    estimates : pandas.DataFrame
        A row for each usable estimate: ``replication``, ``seed``, ``estimator``,
        ``effect``, ``estimate``, ``std_err``, ``df`` (infinite for a normal
        interval) and ``truth``.
    failures : pandas.DataFrame
        A row for each time that an estimator raised an exception, left an effect
        out or gave a value that is not finite: ``replication``, ``seed``,
        ``estimator`` and ``error``. ``draw(seed)`` gives the data again.
    warnings : pandas.DataFrame
        For each ``estimator`` and ``category``, the number of ``replications`` with
        such a warning, and the ``seed`` and ``message`` of the first.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from causalcal import datasets, simulation
    >>> study = simulation.run(
    ...     lambda seed: datasets.make_paper_design(n=100, p=4, seed=seed),
    ...     {"complete cases": lambda data: smf.ols("y ~ 1", data).fit()},
    ...     truth={"Intercept": 0},
    ...     replications=20,
    ... )
    >>> study
    <Study of 'complete cases': 20 replications, 0 failures>
    >>> bool(study.summary()["bias"].item() < -0.1)
    True
    """

    replications: int
    effects: dict[str, list[str]]
    estimates: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<Study of {listing(self.effects)}: "
            f"{plural(self.replications, 'replication')}, "
            f"{plural(len(self.failures), 'failure')}>"
        )

    def summary(self) -> pd.DataFrame:
        """Bias, spread and coverage, by estimator and effect.

        Returns
        -------
        pandas.DataFrame
            ``replications`` counts all that were run, and ``failed`` those without
            a usable estimate. The others give ``bias`` and ``sd`` (of estimate less
            truth), ``mean_se`` (the root of the mean variance estimate), ``cover90``
            and ``cover95``. Each has its Monte Carlo standard error in a column
            such as ``bias_mcse``.
        """
        groups = dict(iter(self.estimates.groupby(["estimator", "effect"])))
        keys = [
            (name, effect)
            for name, effects in self.effects.items()
            for effect in effects or [_NO_EFFECT]
        ]
        rows = [
            {
                "replications": self.replications,
                "failed": self.replications - len(groups.get(key, ())),
                **performance(groups.get(key)),
            }
            for key in keys
        ]
        index = pd.MultiIndex.from_tuples(keys, names=["estimator", "effect"])
        return pd.DataFrame(rows, index=index)

    def plot_qq(
        self,
        effects: str | Sequence[str] | None = None,
        estimators: str | Sequence[str] | None = None,
        *,
        points: int = 100,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the quantiles of (estimate - truth) / std_err against normal ones.

        Points above or below the line show bias. A steeper slope shows standard
        errors that are too small.

        Parameters
        ----------
        effects, estimators : str or list of str, optional
            What to show, by default everything. At most six series fit in a plot.
        points : int
            How many evenly spaced order statistics to mark on each line.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _qq.plot(self.estimates, effects, estimators, points, ax)


def collect(replications: list[Replication]) -> Study:
    """Turn the records of the replications into tables."""
    effects = {
        name: list({e: None for r in replications for e in r.outcomes[name].effects})
        for name in replications[0].outcomes
    }
    return Study(
        len(replications),
        effects,
        _table(_estimates(replications), {**_KEYS, "effect": str, **_NUMBERS}),
        _table(_failures(replications, effects), {**_KEYS, "error": str}),
        _warnings(replications),
    )


def _table(rows: Iterator[tuple[Any, ...]], types: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(types)).astype(types)


def _estimates(replications: list[Replication]) -> Iterator[tuple[Any, ...]]:
    for number, seed, outcomes, _ in replications:
        for name, outcome in outcomes.items():
            for effect, row in outcome.effects.items():
                if row is not None:
                    values = row.estimate, row.std_err, row.df or math.inf, row.truth
                    yield number, seed, name, effect, *values


def _failures(
    replications: list[Replication], effects: dict[str, list[str]]
) -> Iterator[tuple[Any, ...]]:
    for number, seed, outcomes, _ in replications:
        for name, (given, error) in outcomes.items():
            reasons = [error] if error else []
            if given and (absent := [e for e in effects[name] if e not in given]):
                reasons.append(f"Left out {listing(absent)}.")
            if reasons:
                yield number, seed, name, " ".join(reasons)


def _warnings(replications: list[Replication]) -> pd.DataFrame:
    rows = ((r.seed, *warning) for r in replications for warning in r.warnings)
    types = {"seed": "int64", "estimator": str, "category": str, "message": str}
    groups = _table(rows, types).groupby(["estimator", "category"], sort=False)
    return groups.agg(
        replications=("seed", "size"),
        seed=("seed", "first"),
        message=("message", "first"),
    ).reset_index()
