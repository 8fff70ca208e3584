"""All that a method needs to know of a selection."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.event import Event
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.statistic import Statistic
from bayes_posi.core.target import Target
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.laws.estimated_variance import Freedom


@dataclass(frozen=True, eq=False)
class Problem:
    """Infer `target` from `statistic`, given that it fell in the event of `conditioning`.

    The selector chose among so many `candidates`. After a `holdback` it is the statistic plus that
    noise which fell in the event. There is a `design_freedom` if a sandwich estimated the
    covariance.
    """

    statistic: Statistic
    conditioning: "Conditioning"
    target: Target
    candidates: int
    holdback: Holdback | None = None
    design_freedom: DesignFreedom | None = None

    @property
    def estimate(self) -> Floats:
        return self.target.of(self.statistic.centred)

    @property
    def coordinates(self) -> Floats:
        """The statistic on the target's basis."""
        return self.target.coordinates(self.statistic.centred)

    @cached_property
    def root(self) -> Floats:
        """An upper triangular root of the estimate's covariance, ignoring the selection."""
        if self._has_white_coordinates:
            return self.statistic.sigma * self.target.inverse
        return linalg.rq(self.target.functions @ self.statistic.factor, mode="economic")[0]

    @property
    def _has_white_coordinates(self) -> bool:
        """Whether the `coordinates` are independent, with the variance sigma^2."""
        target = self.target
        return self.statistic.factor is None or target.dual is not None or not target.names

    @property
    def standard_errors(self) -> Floats:
        return np.linalg.norm(self.root, axis=1)

    def freedom(self, matrix: Floats | None = None) -> Freedom:
        """That of the covariance of `matrix` times the estimate; infinite if it is known."""
        if (design := self.design_freedom) is not None:
            if matrix is not None and not np.array_equal(matrix, np.eye(len(self.root))):
                design = design.along(matrix)
            return Freedom(design.each, design)
        size = len(self.target.names if matrix is None else matrix)
        return Freedom(np.full(size, self.statistic.freedom or np.inf), one_variance=True)

    @property
    def span(self) -> Any:
        """The event while nothing but the estimate moves, as a `pivots.spans.Span`."""
        return self.conditioning.span(self)

    @property
    def as_seen(self) -> "Problem":
        """The problem as the selector saw it, with any noise that was added."""
        if self.holdback is None:
            return self
        noisy = replace(self.statistic, centred=self.statistic.centred + self.holdback.noise)
        return replace(self, statistic=noisy, holdback=None)

    def section(self) -> "Problem":
        """The problem in which only the estimate moves, and the rest is held as it was observed.

        Its statistic is the estimate, whitened: one entry a coefficient, each with the variance
        sigma^2. So code for independent noise of one variance serves any covariance.
        """
        statistic, target, size = self.statistic, self.target, len(self.target.names)
        whitening = statistic.sigma * np.linalg.inv(self.root)
        matrix = target.basis
        if not self._has_white_coordinates:
            matrix = matrix @ (target.triangle @ self.root) / statistic.sigma
        seen, holdback = self.as_seen, self.holdback
        origin = seen.statistic.value - target.basis @ seen.coordinates
        if holdback is not None:
            holdback = replace(holdback, noise=whitening @ target.of(holdback.noise))
        whitened = whitening @ self.estimate
        return Problem(
            replace(statistic, centred=whitened, factor=None, intercept=False, level=0.0),
            self.conditioning.section(origin, matrix),
            replace(target, basis=np.eye(size), triangle=whitening, dual=None),
            self.candidates,
            holdback,
            self.design_freedom,
        )


class Standing(NamedTuple):
    """How firmly some rows of the target, which were selected together, hold their place.

    Attributes:
        size: Their distance from `null`, in standard errors.
        margin: How far that can fall before the selection changes; it may stop at its argument.
        null: Their true value, if luck alone selected them.
    """

    members: Ints
    size: float
    margin: Callable[[float], float]
    null: float = 0.0


class Conditioning(ABC):
    """The event that inference conditions on, and the operations that methods ask of it.

    `conditionings.any_event.AnyEvent` derives them all from `event`. A subclass of that overrides
    those for which it knows a quicker way to the same answer.

    Attributes:
        needs_signs: If inference must condition on the signs, the message for a user who does not.
        fixes_signs: Whether the active set allows just one pattern of signs.
        carved_given: What `carving_weights` conditions on.
        exact_sampler: The sampler of the augmented estimator, if there is one.
        lasso: A linear lasso's `LassoConditions`, for the methods that are defined by them.
    """

    needs_signs = ""
    fixes_signs = False
    carved_given = "active_set"
    exact_sampler = "auto"
    lasso: Any = None

    @abstractmethod
    def event(self, given: str) -> Event:
        """The statistics that give the same "active_set", or the same "signs" too."""

    @property
    @abstractmethod
    def searched(self) -> bool:
        """Whether the event's boundaries are found by a search, which can step over a piece."""

    @property
    def costly(self) -> bool:
        """Whether a line through the event takes a search, or as much work as one."""
        return self.searched

    @abstractmethod
    def narrowed(self, event: Event) -> "Conditioning":
        """Given `event` too."""

    @abstractmethod
    def section(self, origin: Floats, matrix: Floats) -> "Conditioning":
        """The event on the statistics `origin + matrix @ t`, as an event on t."""

    @abstractmethod
    def span(self, problem: Problem) -> Any:
        """Where the event holds on lines through the estimate: see `Problem.span`."""

    @abstractmethod
    def is_quick(self, given: str) -> bool:
        """Whether hundreds of lines through the event can be followed in about a second."""

    @abstractmethod
    def effort(self, problem: Problem, entries: int) -> float:
        """Roughly the work of following every row's line, for data with so many `entries`."""

    @abstractmethod
    def carving_weights(self, problem: Problem, noise: Floats, noise_root: Floats) -> Any:
        """The `SelectionWeights` after a holdback, which added `noise` to the estimate."""

    @abstractmethod
    def likelihood(self, ways: Any) -> Any:
        """The selective likelihood, by the best of the `adjusted_likelihood.Approximations`."""

    def likelihood_given(self, given: str) -> str:
        """What `likelihood` conditions on, when it is asked for `given`."""
        return given

    @abstractmethod
    def sampler(self, problem: Problem, request: Any) -> Any:
        """The `Sampler` for a `sampling.runner.Request`."""

    def sampled_given(self, given: str) -> str:
        """What `sampler` conditions on, when it is asked for `given`."""
        return "signs" if self.fixes_signs else given

    def samples_in_orthants(self) -> bool:
        """Whether `sampler` can draw the estimate alone, which is many times faster."""
        return False

    def sampler_serves(self, problem: Problem, given: str, means: Any) -> bool:
        """Whether one `sampler` is right for all these `PlugInMeans`."""
        return True

    @abstractmethod
    def standings(self, problem: Problem) -> list[Standing]:
        """Those of all the contested rows."""

    @abstractmethod
    def has_rivals(self, given: str) -> bool:
        """Whether the candidates that lost may have set the thresholds, as in forward stepwise."""

    def after_tuning(self, problem: Problem, alpha: float) -> "Conditioning | None":
        """For a tuned penalty, the event with the strongest row's threshold raised, if need be.

        On pure noise, cross-validation selects only when some feature is large by luck, and then it
        may choose a low penalty, whose threshold would not explain that feature's size. So that
        threshold is raised to the Bonferroni cutoff.
        """
        return None
