"""The result of `combine`: one effect for each of several outcomes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from causalcal._types import Floats
from causalcal.errors import check_option, joined
from causalcal.inference.simultaneous import all_at_once
from causalcal.notes import Note, Text
from causalcal.present import plots
from causalcal.present.descriptions import Effect, Wording, assumptions
from causalcal.present.headline import with_doubt
from causalcal.present.label_keys import Labels
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.outcomes import Outcome, finding, lines_of
from causalcal.results.base import NotOffered, Results
from causalcal.results.estimated import EstimateResults
from causalcal.scale import caught_warnings
from causalcal.storage.records import OutcomesRecord, Record, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from causalcal.present.rendering import SummaryTable

_AT_ONCE = (
    "The joint intervals all hold together, and the adjusted p-values allow for testing every "
    "outcome here, through their correlation. They do not allow for outcomes that were tried "
    "and left out."
)


def names_of(key: str, result: Any) -> list[str]:
    """Those of its main effects, of which several arms or subgroups have one each."""
    main = result._main
    return [key] if len(main) == 1 else [f"{key}: {effect.name}" for effect in main]


class OutcomesResults(EstimateResults, kind="several outcomes"):
    """Each outcome's main effect, with their joint covariance.

    `params` has each under its key, and several arms or subgroups as in "death: ATE[b]".
    Anything else of one outcome is in `results`.
    """

    _sections = ("effects", "members", "outcomes")
    _measure = "mean"

    @property
    def _outcomes(self) -> OutcomesRecord:
        return required(self._record.outcomes)

    @property
    def results(self) -> dict[str, Any]:
        """By key, each outcome's own result."""
        kinds, members = self._outcomes.kinds, self._record.members
        elsewhere = {*kinds, *(member.data.response for member in members)}
        return {
            key: Results._kinds[kind](member, elsewhere)
            for (key, kind), member in zip(kinds.items(), members, strict=True)
        }

    def _instead_of(self, name: str) -> str | None:
        if not any(hasattr(type(result), name) for result in self.results.values()):
            return None
        first = next(iter(self._outcomes.kinds))
        return f"{name} is for one outcome at a time, as in results[{first!r}].{name}."

    @property
    def _rows(self) -> Any:
        raise NotOffered(self._instead_of("influence"))

    def _influence_on(self, effect: str | None) -> tuple[str, Floats]:
        raise NotOffered(self._instead_of("influence"))

    def _in_part(self, controls: bool) -> list[str]:
        """The names of the negative controls' effects, or of the others'."""
        return [
            name
            for key, result in self.results.items()
            if (key in self._outcomes.negative_controls) == controls
            for name in names_of(key, result)
        ]

    def _describe(self, measure: str) -> list[Effect]:
        select = self._effects.estimates.select
        return [
            Effect(name, name, partial(select, [name])) for name in self._effects.shown
        ]

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        """The first outcome's."""
        first = next(iter(self.results.values()))
        return first._wording(first._record, label)

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        """None stand under the effects."""
        return []

    def _notes(self) -> list[Note]:
        """Its own, and the outcomes' warnings."""
        given: dict[Note, list[str]] = {}
        for key, result in self.results.items():
            for note in result._notes():
                if note.is_warning:
                    given.setdefault(note, []).append(key)
        of_members = [
            replace(note, text=Text(f"For {joined(keys)}: ", note.text))
            for note, keys in given.items()
        ]
        return [*self._record.notes, *of_members]

    def _labelled(self, labels: Labels) -> list[Outcome]:
        """A label is a mistake only if it is one for every outcome."""
        found, doubts = [], []
        for key, result in self.results.items():
            with caught_warnings() as caught:
                label = result._labeller(labels)
            doubts.append(caught)
            is_control = key in self._outcomes.negative_controls
            found.append(
                Outcome(label(key), result, label, names_of(key, result), is_control)
            )
        for note in doubts[0]:
            if all(note in others for others in doubts):
                note.warn()
        return sorted(found, key=lambda outcome: outcome.is_control)

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The table of the effects, each by itself and all at once.

        Parameters
        ----------
        names : str or list of str, optional
            Those to show. The adjustment is always for all.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            The usual columns, and `p_adjusted`, `joint_lower` and `joint_upper`.
        """
        return super().effects(names, alpha).join(all_at_once(self._params, alpha))

    def conf_int(
        self, alpha: float = 0.05, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The intervals of `params`.

        Parameters
        ----------
        alpha : float
            They have level 1 - `alpha`.
        simultaneous : bool
            Whether they all hold together, or each by itself.

        Returns
        -------
        pandas.DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        check_option("simultaneous", simultaneous, (False, True))
        if not simultaneous:
            return super().conf_int(alpha)
        ends = all_at_once(self._params, alpha)[["joint_lower", "joint_upper"]]
        return ends.set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Every outcome's warnings, the effects, and what they assume.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from causalcal.present.rendering import Summary
        from causalcal.present.summaries import outcomes_table

        table, rows = self.effects(alpha=alpha), dict[str, int]()
        outcomes, assumed = self._labelled(None), dict[str, list[str]]()
        for outcome in outcomes:
            rows |= dict.fromkeys(outcome.names, outcome.result.nobs)
            text = assumptions(outcome.wording, outcome.result._record)
            assumed.setdefault(text, []).append(outcome.title)
        table["rows"] = pd.Series(rows)
        tables = [
            outcomes_table(table.loc[names], title, alpha)
            for title, controls in (("Outcome", False), ("Negative control", True))
            if (names := self._in_part(controls))
        ]
        said = [f"For {joined(titles)}: {text}" for text, titles in assumed.items()]
        said.append("Each outcome's other notes are in results[key].summary().")
        notes = self._notes()
        headline = with_doubt(finding(outcomes, alpha), notes)
        return Summary(tables, [_AT_ONCE, *said, *notes], headline)

    def plot_effects(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a forest plot, with each interval by itself and all at once.

        Risks share an axis, in percentage points. Any other outcome has its own, and the
        negative controls come last.

        Parameters
        ----------
        names : str or list of str, optional
            Any of `params`.
        alpha : float
            The intervals have level 1 - `alpha`.
        {plot}
        """
        lines = lines_of(self._labelled(labels), self.effects(names, alpha))
        if ax is not None and lines["axis"].nunique() > 1:
            lines["axis"] = "Difference, with risks in percentage points"
        return plots.effects(lines, alpha, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        labels: Labels = None,
        *,
        study: Mapping[str, str] | None = None,
    ) -> None:
        """Write all the outcomes to one file, for a paper.

        The flow of people, Table 1 and the balance are those of the first outcome.

        Parameters
        ----------
        path, labels, study
            As for one outcome. `labels` may have the keys too.
        """
        from causalcal.present.report.contents import of_outcomes
        from causalcal.present.report.formats import write_document

        write_document(path, lambda: of_outcomes(self, self._labelled(labels), study))
