"""What a family supplies. To add one, make a `Family` or subclass `Likelihood`: see `by_name.py`.

Throughout, `eta` is the linear predictor without the offset: one number a row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.literature import Work
from bayes_posi.design.design import Design


class Words(NamedTuple):
    """How messages and reports speak of a family."""

    model: str  # "logistic regression"
    ratio: str  # what the exponential of a coefficient is: "odds ratio"
    events: str  # what `Likelihood.events` counts
    separation: str  # ends "The estimate does not exist, because these features ..."
    source: Work | None
    predicts: str = "mean"  # what `Likelihood.mean` gives


class Response(NamedTuple):
    """A response as numbers, with NaN where it is missing, and the user's row labels.

    After y, `values` has a column for each of the family's `roles` that was given, under its name.
    """

    values: pd.DataFrame
    meaning: str = ""  # a sentence on how it was read, such as which level is the event
    notes: Sequence[str] = ()  # doubts about that reading
    repeats: Floats | None = (
        None  # how many observations each row holds, which multiplies its weight
    )


class Expansion(NamedTuple):
    """Minus the log-likelihood, summed over the rows, and its derivatives at one `eta`.

    The Hessian H in eta is never formed: `hessian_times(X)` is HX, and `information(X)` is X'HX.
    `curvature` is the diagonal of H if the rows' terms are separate, or else one that bounds H.
    """

    loss: float
    gradient: Floats
    curvature: Floats
    information: Callable[[Floats], Floats]
    hessian_times: Callable[[Floats], Floats]


class Loss(Protocol):
    """All that a solver needs. `unit` and `rounding` are as in `Likelihood`."""

    @property
    def unit(self) -> float: ...

    @property
    def rounding(self) -> float: ...

    @property
    def total_weight(self) -> float: ...

    def expand(self, eta: Floats) -> Expansion: ...


class Drift(NamedTuple):
    """Evidence that the coefficients change in time.

    Attributes:
        times: The middles of a few periods, which have about as many events each.
        scores: A row for each period: its share of each coefficient's score.
        information: The same for each coefficient's information, with the others held fixed.
        statistics: For each coefficient, a chi-squared statistic with one degree of freedom.
        p_value: For all of them together.
    """

    times: Floats
    scores: Floats
    information: Floats
    statistics: Floats
    p_value: float


class Population(NamedTuple):
    """A true model on fixed rows.

    `draw` makes a response, as a user would pass it, from a standard normal value for each row.
    Correlating those correlates the rows, and leaves each row's own law as it is. The minimum of
    `loss` on some columns is at the population coefficients of the model with just those columns.
    `predictor` is the true one, with any intercept but without the offset.
    """

    draw: Callable[[Floats, np.random.Generator], Floats]
    loss: Loss
    predictor: Floats


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A family, bound to a response `y`.

    A row of weight w counts as w rows. `shift` is added to the gradient, so the loss gains the
    linear term `shift @ eta`: that is how noise is put on the score. If `counted`, the weights are
    frequencies, so a row stands for so many independent observations.
    """

    y: Floats
    weights: Floats
    offset: Floats
    shift: Floats | None = None
    counted: bool = False

    unit = 1.0  # a move of the linear predictor that matters to one row
    rounding = 1e-13  # the relative error of the loss
    words: ClassVar[Words]
    has_intercept: ClassVar[bool] = True
    options: ClassVar[tuple[str, ...]] = ()  # further fields, which the user may set
    roles: ClassVar[tuple[str, ...]] = ()  # further fields that have a value for each row
    event_marked_by: ClassVar[str] = ""  # a "level" of the response, or a second "column"
    usual_rate: ClassVar[float]  # the `rate` of a simulation, unless another is asked for

    @classmethod
    def of(cls, y: Any, weights: Any = None, offset: Any = None, **options: Any) -> Self:
        """From the complete rows of what `read` returned."""
        for role in (role for role in cls.roles if role in getattr(y, "columns", ())):
            y, options[role] = y.drop(columns=role), y[role].to_numpy(float)
        y = np.asarray(y, dtype=float)
        y = y[:, 0] if y.shape[1:] == (1,) else y
        weights = np.ones(len(y)) if weights is None else weights
        return cls(y, weights, np.zeros(len(y)) if offset is None else offset, **options)

    @classmethod
    @abstractmethod
    def read(cls, y: Any, **roles: pd.Series) -> Response:
        """The user's response. An `InputError` names the first value that cannot be one."""

    @abstractmethod
    def require_variation(self) -> None:
        """Refuse a response from which nothing can be learnt, such as one with no events."""

    @abstractmethod
    def _expand(self, predictor: Floats) -> Expansion:
        """At a linear predictor that includes the offset, and without the shift."""

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats:
        """What a prediction is: a rising function of the linear predictor, with any offset."""

    @abstractmethod
    def scores(self, eta: Floats, X: Floats) -> Floats:
        """Each row's weighted, nearly independent share of the score, without the shift."""

    @abstractmethod
    def gradient_noise(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """A normal `shift` u such that X'u has the covariance that the model gives the score."""

    @property
    @abstractmethod
    def fold_labels(self) -> Ints:
        """A label for each row. Folds should share each label out evenly."""

    @property
    @abstractmethod
    def events(self) -> float:
        """The count that limits how many coefficients can be estimated."""

    @property
    @abstractmethod
    def rate(self) -> float | None:
        """The mean number of events a row; None if the gradient is not a count of events."""

    @classmethod
    @abstractmethod
    def population(
        cls, predictor: Floats, weights: Floats, offset: Floats, rate: Any
    ) -> Population:
        """The model whose true linear predictor is `predictor + offset`.

        The intercept, or the censoring, is set to give `rate` events a row; None leaves it out.
        A family may take more keywords, which are its `traits`.
        """

    @property
    def least_loss(self) -> float:
        """The loss of a perfect fit."""
        return 0.0

    @property
    def null_intercept(self) -> float:
        """Where the search for an intercept starts."""
        return 0.0

    @property
    def terms(self) -> tuple[str, ...]:
        """Its options, each to follow "with" in a methods paragraph."""
        return ()

    @property
    def own_weights(self) -> Floats:
        """Those that the user gave, without any `Response.repeats`."""
        return self.weights

    @property
    def subjects(self) -> Ints | None:
        """A label for each row, if some rows can be seen to belong to one subject."""
        return None

    @property
    def not_simulated(self) -> str:
        """What it has that `population` cannot draw, if anything."""
        return ""

    def one_by_one(self) -> tuple[Ints, Self]:
        """If `counted`: the places of rows that each repeat one observation, and those rows."""
        return np.arange(len(self.y)), self

    @property
    def has_scale(self) -> bool:
        """Whether it has a nuisance that a fit to noise would flatter."""
        return False

    def is_convex_at(self, eta: Floats) -> bool:
        return True

    def piloted(self, eta: Floats, coefficients: int) -> Self:
        """With that scale from a fit of only the features that stand out."""
        return self

    def for_selection(self) -> Self:
        """With that scale held fixed."""
        return self

    def optimism(self, eta: Floats) -> float:
        """How many times as much information the refit at `eta` claims as that pilot had."""
        return 1.0

    def fitted_at(self, eta: Floats) -> Self:
        """With the nuisances that go with `eta`."""
        return self

    def on_new(self, values: pd.DataFrame, weights: Floats | None) -> Self:
        """For new responses, as `read` gives them, with the nuisances as they are."""
        return self.of(values, weights)

    def nuisances(self, eta: Floats) -> dict[str, Any]:
        """Their values there, by name and in JSON's types."""
        return {}

    def nuisance_draws(
        self, eta: Floats, X: Floats, moves: Floats, rng: np.random.Generator
    ) -> Floats:
        """A row from their large-sample law, given each linear predictor `eta + X @ move`."""
        return moves[:, :0]

    def named(self, theta: Floats) -> dict[str, Floats]:
        """Such draws, by name and on their own scales."""
        return {}

    def bound_notes(self, eta: Floats) -> list[str]:
        """One for each nuisance that has no estimate inside its bounds."""
        return []

    def level_error(self, eta: Floats) -> float:
        """With no intercept, the standard error of a prediction at the features' means."""
        return 0.0

    def noise_covariance(self, eta: Floats, X: Floats) -> Floats:
        """That of X'u, for the u of `gradient_noise`."""
        return self.expand(eta).information(X)

    def with_noise(self, shift: Floats) -> Floats | None:
        """The response whose gradient has this shift, if there is one."""
        return None

    @abstractmethod
    def replicates(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """An `outcome` for each row of `eta`, and of the nuisances' draws."""

    @property
    def outcome(self) -> dict[str, Floats]:
        """The response by name, as a check of the model would plot it."""
        return {"y": self.y}

    def traits(self, eta: Floats, coefficients: int) -> dict[str, Any]:
        """What else `population` needs, to draw responses like this one."""
        return {}

    def misfit(self, eta: Floats, coefficients: int) -> str:
        """A sentence, if the fit shows that the model's own standard errors are too small."""
        return ""

    def underdispersion(self, eta: Floats, coefficients: int) -> str:
        """A note, if the fit shows that they are too large."""
        return ""

    def layout_notes(self, design: Design) -> list[str]:
        """Signs that the rows hold another kind of data than this family models."""
        return []

    def drift(self, eta: Floats, X: Floats, units: Any = None) -> Drift | None:
        """At the maximum on the columns X, if the model has a time in which they could change.

        With `units`, which has a column for each independent set of rows, the test is robust.
        """
        return None

    @property
    def observed(self) -> Floats:
        """Each row's weighted events. The gradient is the expected number less this."""
        return self.weights * self.y

    @property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    def expand(self, eta: Floats) -> Expansion:
        """Where `eta` overflows, the loss is not finite."""
        with np.errstate(all="ignore"):
            found = self._expand(eta + self.offset)
        if self.shift is None:
            return found
        loss = found.loss + float(self.shift @ eta)
        return Expansion(loss, found.gradient + self.shift, *found[2:])

    def deviance(self, eta: Floats) -> float:
        return 2 * (self.expand(eta).loss - self.least_loss)

    def held_out_deviance(self, eta: Floats, training: Self, fitted: Expansion) -> float:
        """What the other rows add to the deviance of `training`, whose fit at `eta` is `fitted`.

        Unlike the deviance of those rows alone, it suits a partial likelihood however few they
        are (Verweij and van Houwelingen 1993).
        """
        return self.deviance(eta) - 2 * (fitted.loss - training.least_loss)

    def rows(self, rows: Ints) -> Self:
        columns = {
            name: getattr(self, name) for name in ("y", "weights", "offset", "shift", *self.roles)
        }
        return replace(self, **{name: v[rows] for name, v in columns.items() if v is not None})

    def shifted(self, shift: Floats | None) -> Self:
        return replace(self, shift=shift)
