"""What is shown of a selection and of its fit, as plain values."""

from collections.abc import Callable
from typing import NamedTuple

from bayes_posi._support.arrays import Floats


class Curve(NamedTuple):
    """The `mean` over the folds of an error of prediction, called `measure`, at falling `lams`."""

    lams: Floats
    mean: Floats
    standard_error: Floats
    folds: int
    measure: str

    @classmethod
    def of(cls, errors: Floats, lams: Floats, measure: str) -> "Curve":
        """`errors` has a row for each fold, and may stop short of the last of `lams`."""
        spread = errors.std(axis=0, ddof=1) / len(errors) ** 0.5
        return cls(lams[: errors.shape[1]], errors.mean(axis=0), spread, len(errors), measure)

    @property
    def best(self) -> float:
        return float(self.lams[self.mean.argmin()])

    def lowest(self, lam: float) -> float:
        """Where a plot should end: well past `lam`, and past the least error."""
        return max(min(self.best / 2, lam / 10), float(self.lams.min()))


class Path(NamedTuple):
    """The coefficients of the features that enter, for a standard deviation of each.

    Attributes:
        places: Falling penalties, or if `in_steps`, the numbers of steps taken.
        coef: A row for each of `names`, and a column for each of `places`.
        chosen: The place at which the selection was made.
    """

    places: Floats
    names: list[str]
    coef: Floats
    chosen: float
    in_steps: bool = False


class Choice(NamedTuple):
    """What is kept of how the features were chosen, even in a file.

    Attributes:
        left_out: The first of the features that were not selected, the nearest to entering first.
        nearness: For each, its score as a share of what it took to enter; None if there is no such.
    """

    curve: Curve | None
    left_out: list[str]
    nearness: list[float] | None


class Panel(NamedTuple):
    """One check of a fit: points, which should lie about a line.

    Attributes:
        reading: How to read it, and what it shows here.
        level: The height of the line; None for the diagonal.
        margins: How far each point's bar reaches to either side, if it has one.
    """

    title: str
    reading: str
    labels: tuple[str, str]
    x: Floats
    y: Floats
    level: float | None = 0.0
    margins: Floats | None = None


class Checks(NamedTuple):
    """`findings` are what seems wrong, or why there are no `panels`."""

    panels: list[Panel]
    findings: list[str]


class Search(NamedTuple):
    """After a holdback, all of it is of the noisy data that the selector saw.

    Attributes:
        path: Works the path out when it is called. It must be fit to pickle.
        curve: That of the cross-validation, if that chose the penalty.
        nearness: For each feature that was left out, its score as a share of what it took to enter.
    """

    path: Callable[[], Path] | None = None
    curve: Curve | None = None
    nearness: Floats | None = None
