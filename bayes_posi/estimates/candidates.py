"""Estimates as the candidates of a selection, and contrasts of them as its target."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, sparse

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.core.candidates import Candidates, Reportable
from bayes_posi.core.exhibits import Search
from bayes_posi.core.selection import Selection
from bayes_posi.core.target import Target
from bayes_posi.estimates.given import Given

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 5000  # the methods keep square matrices of this size
_MOST_SIMULATED = 1000
_DEPENDENT = 1e-7
_MOST_DRAWN = 15  # of those selected, and of the rest


@dataclass(frozen=True, eq=False)
class Estimates(Candidates):
    """The `active` ones of the `given` estimates.

    Attributes:
        again: The same selector, for other values of the estimates and a `seed`.
    """

    given: Given
    active: Ints
    again: Callable[..., Selection]

    noun = "estimate"
    meaning = "the true values that the selected estimates measure"

    @property
    def all_names(self) -> list[str]:
        return self.given.names

    @cached_property
    def rows(self) -> Any:
        """From all the estimates to the rows of a result."""
        places, shape = np.arange(len(self.active)), (len(self.active), len(self.given.values))
        return sparse.csr_array((np.ones(len(places)), (places, self.active)), shape)

    @cached_property
    def target(self) -> Target:
        names = [self.all_names[j] for j in self.active]
        if len(names) > _MOST_ROWS:
            raise InputError(
                f"{len(names):,} estimates were selected, and a result can hold {_MOST_ROWS:,}. "
                "Select fewer. Independent estimates that each pass a threshold can be taken a "
                "part at a time, with the same intervals from polyhedral."
            )
        loadings = self.rows @ self.given.factor
        whitening = _whitening(loadings, names)
        basis, dual = self.given.factor @ (whitening @ loadings).T, (whitening @ self.rows).T
        triangle = whitening.toarray() if sparse.issparse(whitening) else whitening
        return Target(names, basis, triangle, np.ones(len(names), dtype=bool), self.meaning, dual)

    @property
    def credit(self) -> Cited:
        kind = "independent" if self.given.independent else "correlated"
        return Cited(f"a model of {kind} normal estimates")

    @property
    def tally(self) -> str:
        return f"{len(self.active):,} of {len(self.given.values):,} estimates"

    @property
    def facts(self) -> dict[str, Any]:
        return {"estimates": len(self.given.values), "independent": self.given.independent}

    def require_events(self, added: bool) -> None:
        """Any event on the estimates will do."""

    def plot(self, search: Search, noisy: bool, ax: Any) -> "Axes":
        from bayes_posi.reports.plots import forest_plot

        values, errors = self.given.values, self.given.errors
        sizes = values if search.nearness is None else search.nearness
        parts = (self._entries, np.delete(np.arange(len(values)), self._entries))
        chosen, rest = (part[np.argsort(-sizes[part])[:_MOST_DRAWN]] for part in parts)
        names = [f"{self.given.names[j]} (selected)" for j in chosen]
        names += [self.given.names[j] for j in rest]
        shown = np.r_[chosen, rest]
        ends = values[shown] + np.outer([0, -1, 1], errors[shown])
        axes = forest_plot(names, {"as given, with one standard error": ends}, False, ax)
        axes.set_xlabel("Estimate")
        return axes

    def intercept_of(self, coef: Floats) -> float:
        return 0.0

    def target_at(self, predictor: Floats) -> Floats:
        return self.rows @ predictor

    def large_effects(self, sigma: float) -> Floats:
        errors = np.linalg.norm(self.target.inverse, axis=1)
        return np.hypot(self.target_at(self.given.values), errors)

    def reportable(self, max_size: int | None) -> Reportable:
        count = len(self.given.values)
        # So many would be slow to simulate, and a bound for independent ones holds for any.
        columns = None if self.given.independent or count > _MOST_SIMULATED else self.given.factor.T
        combined = bool(((self.rows != 0).sum(axis=1) > 1).any())
        return Reportable(columns, count, count, 1, any_contrast=combined)

    @property
    def _entries(self) -> Ints:
        return np.flatnonzero(abs(self.rows).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Contrasts(Estimates):
    """Named rows of a `matrix` times the estimates. All of them are `active`."""

    matrix: Floats
    names: list[str]

    meaning = "the contrasts of the true values that the estimates measure"

    @property
    def all_names(self) -> list[str]:
        return self.names

    @cached_property
    def rows(self) -> Floats:
        return self.matrix

    @property
    def tally(self) -> str:
        count = len(self.names)
        return f"{count:,} contrast{'s' * (count > 1)} of {len(self.given.values):,} estimates"


def _whitening(loadings: Any, names: list[str]) -> Any:
    """The upper triangle that makes the rows of `loadings` orthonormal."""
    if not names:
        return np.zeros((0, 0))
    if sparse.issparse(loadings):  # single independent estimates
        return sparse.diags_array(1 / loadings.sum(axis=1), format="csr")
    lengths = np.linalg.norm(loadings, axis=1)
    apart = np.abs(np.diag(np.linalg.qr(loadings.T / lengths, mode="r")))
    if dependent := [*np.flatnonzero(apart < _DEPENDENT), *range(len(apart), len(names))]:
        raise InputError(
            f"{names[dependent[0]]!r} is a combination of the contrasts before it. Drop it, and "
            "ask for it afterwards with polyhedral(selection, contrast=...)."
        )
    return np.linalg.inv(linalg.rq(loadings, mode="economic")[0])
