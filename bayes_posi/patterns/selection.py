"""What the selectors of patterns share: their data, and the way from rows to a `Selection`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.conditionings.row_by_row import Part, RowByRow
from bayes_posi.core.building import Solution, make_selection
from bayes_posi.core.candidates import Candidates
from bayes_posi.core.exhibits import Search
from bayes_posi.core.holdback import gamma_of
from bayes_posi.core.problem import Problem
from bayes_posi.core.provenance import Provenance
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.core.target import Target
from bayes_posi.design.added_noise import AddedNoise
from bayes_posi.design.containers import as_frame
from bayes_posi.design.frames import Data, checked_data
from bayes_posi.design.gaps import OR_FILL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 3000  # the methods keep square matrices of this size
_FEW_VALUES = 5
_ONE_VARIANCE = Cited("independent normal noise of one variance")


@dataclass(frozen=True, eq=False, kw_only=True)
class Pattern(Candidates):
    """What was found. The `active` ones of the `names` are a result's rows.

    Attributes:
        picture: The name of its function in `reports.pattern_plots`, and then the arguments.
    """

    names: Sequence[str]
    active: Ints
    noun: str
    meaning: str
    labels: Ints | None = None
    caption: str
    picture: tuple[Any, ...]
    credit: Cited = _ONE_VARIANCE  # type: ignore[misc]
    tally: str = ""  # type: ignore[misc]
    rows: int

    def __post_init__(self) -> None:
        require_few(len(self.active), self.noun)

    @property
    def all_names(self) -> Sequence[str]:
        return self.names

    @property
    def facts(self) -> dict[str, Any]:
        return {"n": self.rows, "candidates": len(self.names)}

    def plot(self, search: Search, noisy: bool, ax: Any) -> "Axes":
        from bayes_posi.reports import pattern_plots

        name, *arguments = self.picture
        return pattern_plots.drawn(getattr(pattern_plots, name), arguments, noisy, ax)

    def require_events(self, added: bool) -> None:
        """The conditioning refuses, if it has no event."""

    def intercept_of(self, coef: Floats) -> float:
        return 0.0

    def target_at(self, predictor: Floats) -> NoReturn:
        raise InputError(
            f"This simulates new data, which it cannot do for {self.noun}s. Use polyhedral. The "
            "manual's page on measured coverage has studies of such data."
        )

    def large_effects(self, sigma: float) -> Floats:
        return np.ones(len(self.active))

    def target(self, root: Floats, bound: float = np.inf) -> Target:
        """For a statistic that is the estimate, whitened by this triangular `root`."""
        names, size = [self.names[j] for j in self.active], len(self.active)
        whitening = np.linalg.inv(root)
        return Target(
            names, np.eye(size), whitening, np.ones(size, bool), self.meaning, None, bound
        )


def require_few(count: int, noun: str) -> None:
    if count > _MOST_ROWS:
        raise InputError(
            f"There would be {count:,} {noun}s, and a result can hold {_MOST_ROWS:,}. Raise the "
            "penalty, or use fewer clusters, levels or features."
        )


def numeric_table(X: Any, missing: str, role: str = "X") -> tuple[Data, pd.Index]:
    """The usable rows of a table of measurements that has no response, and their labels."""
    frame = as_frame(X, "X")
    if missing not in ("error", "drop"):
        raise InputError(
            f'missing must be "error" or "drop" here; got {missing!r}. Filled values would have '
            "less noise than the test assumes."
        )
    given = X if isinstance(X, pd.DataFrame) else frame
    nothing = pd.Series(np.zeros(len(frame)), frame.index)
    try:
        data = checked_data(given, nothing, missing=missing)
    except InputError as error:
        raise InputError(str(error).replace(OR_FILL, "").replace("X has", f"{role} has")) from None
    if data.categories:
        raise InputError(
            f"{listing(c.name for c in data.categories)} holds categories, and this needs "
            "measurements. Leave such columns out (--drop)."
        )
    return data, frame.index[data.kept]


def standardized(data: Data) -> Floats:
    if (constant := np.ptp(data.X, axis=0) == 0).any():
        raise InputError(f"{listing(compress(data.names, constant))} is constant. Leave it out.")
    return (data.X - data.X.mean(axis=0)) / data.X.std(axis=0)


def heavy_tails(residuals: Floats, names: Sequence[str]) -> list[str]:
    """The columns whose kurtosis is well above the normal's, and beyond what chance explains."""
    squares, (n, p) = residuals**2, residuals.shape
    excess = 1.0 + np.sqrt(24 / n * (16 + 4 * np.log(p)))
    return list(
        compress(names, (squares**2).mean(axis=0) > (3 + excess) * squares.mean(axis=0) ** 2)
    )


def coarse(values: Floats, names: Sequence[str]) -> list[str]:
    """The columns with so few different values that no normal law comes near them."""
    counts = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
    return list(compress(names, (counts > 1) & (counts <= min(_FEW_VALUES, len(values) / 4))))


def about_means(values: Floats, labels: Ints) -> Floats:
    """Each row less the mean of those with its label."""
    means = [values[labels == label].mean(axis=0) for label in range(labels.max() + 1)]
    return values - np.array(means)[labels]


def row_by_row_selection(
    provenance: Provenance,
    parts: Sequence[Part],
    estimates: tuple[Floats, Floats],
    added: AddedNoise,
    noise_level: tuple[float, str],
    freedom: int | None,
    notes: Sequence[str],
) -> Selection:
    """`estimates` are the rows' values in the real data, and in those that the selector saw."""
    model: Any = provenance.model
    (real, seen), sigma = estimates, noise_level[0]
    root = linalg.block_diag(np.zeros((0, 0)), *(part.root for part in parts))
    target, coef = model.target(root), np.zeros(len(model.names))
    coef[model.active] = seen
    statistic = Statistic(target.triangle @ real, sigma, freedom=freedom)
    settings = {**provenance.facts, "row_by_row": True}
    return make_selection(
        Problem(statistic, RowByRow(parts), target, len(model.names)),
        replace(provenance, facts=settings),
        Solution(coef, settings=settings, notes=notes),
        added,
        lambda: (target.triangle @ (seen - real), gamma_of(added.share) * sigma * root, 1.0),
        noise_level,
    )
