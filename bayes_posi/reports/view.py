"""A result as plain values: all that its printed forms, its plot and its page are made from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayes_posi import __version__
from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.reports.vocabulary import BY_NOUN, Vocabulary

_GUARANTEES = {
    "exact": "The coverage is exact for {exact_for}",
    "approximate": "The coverage is approximate: it rests on a theorem whose conditions are only "
    "nearly met",
    "asymptotic": "The coverage is justified asymptotically, that is, for large samples",
    "simulation": "The coverage is supported by simulation, and not by a theorem",
    "bayesian": "The coverage is an average over the prior, for effects that stay fixed while data "
    "are drawn until this selection comes up. If the effects are drawn afresh with the data, no "
    "adjustment is due, and these intervals can cover too seldom (Yekutieli, 2012)",
    "none": "The coverage is not guaranteed",
}
ADJUSTMENTS = {"holm": "Holm's method", "bh": "the method of Benjamini and Hochberg"}

_SHOWN_ROWS = 25
_AT_FLOOR = (
    "The p-value of {} is a bound: no draw was as extreme as the data, so the true one may be far "
    "below {:.2g}."
)


class Wording(NamedTuple):
    """The parts of a methods paragraph that the model, the selector and the method supply.

    Attributes:
        selector: For the full model, its first fit; None if there was none.
        noise: A sentence on the errors, if they do not rest on one sigma.
        limits: Clauses that qualify the guarantee.
        noun, tally: Those of the selection's `Candidates`.
    """

    model: Cited
    selector: Cited | None
    noise: Cited | None
    method: Cited
    limits: tuple[str, ...]
    noun: str = "feature"
    tally: str = ""


@dataclass(frozen=True, eq=False)
class View:
    """A result as plain values. The first six fields are `Result`'s.

    Attributes:
        remarks: The notes, but for the `problems`.
        naive: Two rows: the estimates and their standard errors, ignoring the selection.
        problems: Why the draws cannot be trusted, if they cannot.
    """

    method: str
    alpha: float
    given: str
    target: str
    guarantee: str
    settings: dict[str, Any]
    remarks: tuple[str, ...]
    heading: str
    footer: str
    wording: Wording
    table: pd.DataFrame
    naive: Floats
    problems: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A loaded result already names the release that made it.
        self.settings.setdefault("version", __version__)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.problems + self.remarks

    @property
    def words(self) -> Vocabulary:
        return BY_NOUN[self.wording.noun]

    @property
    def promise(self) -> str:
        """The guarantee, as a sentence without its full stop."""
        return self.words.fill(_GUARANTEES[self.guarantee])

    @property
    def is_full_model(self) -> bool:
        return self.settings["selector"] is None

    @property
    def ratio(self) -> str:
        """What the exponential of a coefficient is called, if that is what readers expect."""
        return self.settings.get("ratio", "")

    def features_in(self, wanted: Any) -> Any:
        """The `wanted` names, with that of any group replaced by those of its features."""
        if wanted is None or not (groups := self.settings.get("groups")):
            return wanted
        items = wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
        return [name for item in items for name in groups.get(str(item), [item])]

    @property
    def shown(self) -> list[int]:
        """The rows to print and draw."""
        if not (self.is_full_model or self.words.abridged) or len(self.table) <= 2 * _SHOWN_ROWS:
            return list(range(len(self.table)))
        return self.by_strength[:_SHOWN_ROWS]

    @property
    def by_strength(self) -> list[int]:
        """The rows by p-value. Simulated ones tie at their floor, and go by their z statistics."""
        sizes = np.abs(self.naive[0] / self.naive[1])
        return np.lexsort((-sizes, self.table["p_value"])).tolist()

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def has_contrasts(self) -> bool:
        return self.target.startswith("contrasts of")

    @property
    def ends(self) -> Floats:
        """Two rows: the intervals' lower and upper ends."""
        return self.table[["lower", "upper"]].to_numpy(float).T

    @property
    def naive_ends(self) -> Floats:
        """The `ends` of intervals that ignore the selection."""
        quantile = stdtrit(self.settings["sigma_freedom"] or np.inf, self.alpha / 2)
        return self.naive[0] + np.outer([quantile, -quantile], self.naive[1])

    @property
    def increments(self) -> Floats:
        """For each row of ratios, a typical change in its feature; otherwise 1."""
        steps = {} if self.has_contrasts else self.settings.get("increments", {})
        return np.array([steps.get(name, 1.0) for name in self.table.index])

    @property
    def names_per_increment(self) -> list[str]:
        pairs = zip(self.table.index, self.increments, strict=True)
        return [name if step == 1 else f"{name} (per {step:g})" for name, step in pairs]

    @property
    def strongest_pair(self) -> list[str]:
        return list(self.table.index[sorted(self.by_strength[:2])])

    @property
    def group_table(self) -> pd.DataFrame:
        """One row for each selected group of several features, if the method tests those."""
        rows = {
            name: (len(self.settings["groups"][name]), test["statistic"], test["p_value"])
            for name, test in self.settings.get("group_tests", {}).items()
        }
        columns = ["features", "chi", "p_value"]
        return pd.DataFrame(rows.values(), pd.Index(rows, name="group", dtype=str), columns)


def require_together(settings: Mapping[str, Any], names: Iterable[str]) -> None:
    """Refuse to combine rows that each have an event of their own."""
    names = list(names)
    if settings.get("row_by_row") and len(names) > 1:
        groups = settings.get("groups", {}).values()
        if not any(set(names) <= set(group) for group in groups):
            raise InputError(
                f"{listing(names, 4)} are each inferred given an event of their own, so they have "
                "no joint test, region or contrast. Take them one at a time"
                f"{', or a group at a time' * bool(groups)}, and use adjust for their number."
            )


def floor_notes(table: pd.DataFrame, settings: dict[str, Any]) -> list[str]:
    """A note on the p-values that are only bounds, if there are any."""
    floor = settings.get("p_value_floor", -np.inf)
    bounded = table.index[table["p_value"].to_numpy(float) <= floor]
    return [_AT_FLOOR.format(listing(bounded), floor)] * bool(len(bounded))
