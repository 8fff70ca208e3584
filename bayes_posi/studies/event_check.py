"""Checks of an event on a small problem: against its selector, rejection sampling and a pivot."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi.core.event import Event
from bayes_posi.core.problem import Problem
from bayes_posi.core.rays import Ray, padded
from bayes_posi.core.selection import (
    Selection,
    problem_of,
    provenance_of,
    require_selection,
    statistic_of,
)
from bayes_posi.laws.normal import Sides
from bayes_posi.results.assemble import words_of
from bayes_posi.sampling.conditional import sample_estimates
from bayes_posi.sampling.plan import Plan
from bayes_posi.sampling.plug_ins import one_mean
from bayes_posi.selectors.from_estimates import EventDoesNotHold, from_estimates
from bayes_posi.selectors.select import select

_FALSE_ALARM_RATE = 1e-3  # for each of the two statistical checks
_REACH = 7.0  # the pivot is taken at the truth, so nothing farther has any mass
_LINES = 12
_RAREST = 2e-3

Outcome = tuple[bool, str]


@dataclass(frozen=True, eq=False, repr=False)
class EventCheck:
    """What `bayes_posi.check_event` found: `table` has `passed` and `evidence` for each check."""

    table: pd.DataFrame

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def __repr__(self) -> str:
        rows = self.table.itertuples()
        lines = [f"{'pass' if passed else 'FAIL'}  {name}: {text}" for name, passed, text in rows]
        return "\n".join([*lines, f"The event {'passes' if self.passed else 'FAILS'}."])


def check_event(
    event: Event | Selection | Callable[[Any, Any], Selection],
    X: Any = None,
    y: Any = None,
    *,
    given: str = "active_set",
    sigma: float = 1.0,
    draws: int = 300,
    seed: int = 0,
    progress: bool = False,
) -> EventCheck:
    """Test an event, its boundaries, its sampler and its pivot, on a small problem.

    Args:
        event: Best of all, a function from (X, y) to a `Selection` with a known sigma: only then
            can the event be held against what is really selected. Or a `Selection`, or an `Event`.
            For a selector of estimates, pass those as `y`; the function's X is then None.
        X: The features. For a function, the default is a simulated 12 x 5 problem with unit noise.
        y: The response. The simulations take it as their mean.
        given: "active_set" or "signs".
        sigma: The noise standard deviation, for a bare `Event`.
        draws: The size of each simulation.
        seed: The same seed gives the same result.
        progress: Whether to show a bar on standard error.
    """
    rng = np.random.default_rng(checks.count("seed", seed, 0))
    draws = checks.count("draws", draws, 50)
    selector: Callable[[Floats], Selection | None] | None = None
    if isinstance(event, Event):
        if y is None:
            raise InputError("A bare Event needs the X and y that it is about, or estimates as y.")
        if X is None:
            selection = from_estimates(y, event, se=sigma)
        else:
            selection = select(X, y, event, [0], sigma=sigma)
    elif callable(event):
        if X is None and y is None:
            X, y = _small_problem()
        y = pd.Series(y) if isinstance(y, Mapping) else y
        names = y.index if X is None and isinstance(y, pd.Series) else None
        selector = partial(_selected_if_any, event, X, names)
        selection = _selected(event, X, names, checks.finite_array("y", y))
    else:
        selection = require_selection(event)
    if not selection.selected:
        raise InputError("Nothing is selected on this problem. Pass data on which something is.")

    case = _Case(selection, given, selector, draws, rng)
    kept = case.rejection_sample()
    jobs: dict[str, Callable[[], Outcome]] = {"selector": case.selector_agrees} if selector else {}
    jobs |= {"boundaries": case.boundaries_agree, "sampler": lambda: case.sampler_agrees(kept)}
    jobs["pivot"] = lambda: case.pivot_is_uniform(kept)
    rows = []
    with progress_bar("Checking the event", len(jobs), progress) as bar:
        for job in jobs.values():
            rows.append(job())
            bar.update()
    return EventCheck(pd.DataFrame(rows, list(jobs), ["passed", "evidence"]))


def _selected(
    function: Callable[[Any, Any], Selection], X: Any, names: Any, y: Floats
) -> Selection:
    return require_selection(function(X, y if names is None else pd.Series(y, names)))


def _selected_if_any(*arguments: Any) -> Selection | None:
    with suppress(EventDoesNotHold):
        return _selected(*arguments)
    return None


def _small_problem() -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((12, 5)) + 0.5 * rng.standard_normal((12, 1))
    return X, X[:, :2] @ [1.0, -0.7] + rng.standard_normal(12)


@dataclass(eq=False)
class _Case:
    """The checks. All but the selector's are of the `Problem`, which is what the methods see."""

    selection: Selection
    given: str
    selector: Callable[[Floats], Selection | None] | None
    draws: int
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.selection.event(self.given)  # for its refusals
        self.problem = problem_of(self.selection)
        if self.problem.statistic.nearly:
            raise InputError(
                "These checks need errors that are exactly normal, and robust ones are only nearly "
                'so. Check the same event with errors="constant".'
            )
        self.event = self.problem.conditioning.event(self.given)
        self.mean, self.sigma = self.problem.statistic.value, self.problem.statistic.sigma

    def noise(self, count: int) -> Floats:
        return self.sigma * self.rng.standard_normal((count, len(self.mean)))

    def new_data(self, scales: Any = 1.0) -> tuple[Floats, Floats]:
        """The user's own data, and rows of those plus `scales` times their noise."""
        data = statistic_of(self.selection)
        normals = self.rng.standard_normal((self.draws, len(data.value)))
        noise = data.sigma * normals if data.factor is None else normals @ data.factor.T
        return data.value, data.value + scales * noise

    def rejection_sample(self) -> Floats:
        kept, tries = np.empty((0, len(self.mean))), 0
        while len(kept) < self.draws:
            responses = self.mean + self.noise(self.draws)
            kept = np.vstack([kept, responses[self.event.contains_each(responses)]])
            tries += self.draws
            if len(kept) + 5 < _RAREST * tries:
                raise InputError(
                    f"Only {len(kept)} of {tries} simulated data sets are in the event, too few "
                    "for rejection sampling. Check it on a smaller problem."
                )
        return kept[: self.draws]

    def selector_agrees(self) -> Outcome:
        """Events must sort the responses into classes, each of which has one selection."""
        assert self.selector is not None
        observed, responses = self.new_data(self.rng.random((self.draws, 1)))
        wrong, event = 0, self.selection.event(self.given)
        for response, inside in zip(responses, event.contains_each(responses), strict=True):
            other = self.selector(response)
            if other is None or other.selected != self.selection.selected:
                wrong += inside
            else:
                wrong += inside != other.event(self.given).contains(observed)
        tried = f"{self.draws} {words_of(self.selection).data_sets}"
        return not wrong, f"the event and the selector disagree on {wrong} of {tried}"

    def boundaries_agree(self) -> Outcome:
        wrong, times = 0, self.rng.uniform(0, 4, 25)
        for direction in self.noise(_LINES):
            direction *= self.sigma / np.linalg.norm(direction)
            intervals = Ray(iter(self.event.along(self.mean, direction))).explore(4).intervals
            claimed = [any(near < t < far for near, far in intervals) for t in times]
            inside = self.event.contains_each(self.mean + np.outer(times, direction))
            wrong += int(np.sum(claimed != inside))
        # A search may step over a very short stretch.
        return wrong <= 1, f"along and contains disagree at {wrong} of {_LINES * len(times)} points"

    def sampler_agrees(self, kept: Floats) -> Outcome:
        """The sampler is the one that the methods use. A lasso's draws just the estimate."""
        problem, conditioning = self.problem, self.problem.conditioning
        if (given := conditioning.sampled_given(self.given)) != self.given:
            kept = kept[conditioning.event(given).contains_each(kept)]
        plan = Plan(0.05, given, "auto", 1, 2, None, 0, False, repeats=-(-self.draws // 2))
        # A mean of that length is read as the target's value, which then determines it.
        mean = problem.estimate if len(self.mean) == len(problem.estimate) else self.mean
        means, whole = one_mean(self.selection, mean), not conditioning.samples_in_orthants()
        run = sample_estimates(self.selection, means, plan, self.rng, whole)
        drawn = run.draws.estimates.reshape(len(problem.estimate), -1).T
        expected = problem.target.of(kept - problem.statistic.level)
        mixtures = self.rng.standard_normal((drawn.shape[1], 4)) / problem.standard_errors[:, None]
        views = [np.hstack([estimates, estimates @ mixtures]) for estimates in (drawn, expected)]
        if whole:
            responses, directions = run.theta.reshape(len(self.mean), -1).T, self.noise(4).T
            views = [
                np.c_[v, y @ directions] for v, y in zip(views, (responses, kept), strict=True)
            ]
        p_values = stats.ks_2samp(*views, method="asymp").pvalue
        p_value = min(p_values.min() * len(p_values), 1.0)
        return (
            p_value > _FALSE_ALARM_RATE,
            f'p = {p_value:.2g} that "{run.kernel}" draws as rejection sampling does',
        )

    def pivot_is_uniform(self, kept: Floats) -> Outcome:
        rays, errors = [], []
        for problem, response, true_value in self._samples(kept):
            normal, sigma = problem.target.functions[-1], problem.statistic.sigma
            unit, event = normal / np.linalg.norm(normal), problem.conditioning.event(self.given)
            for side in (-sigma, sigma):
                rays.append(Ray(iter(event.along(response, side * unit))).explore(_REACH))
            estimate = normal @ (response - problem.statistic.level)
            errors.append((estimate - true_value) / problem.standard_errors[-1])
        sides = Sides(*(ends.reshape(len(errors), 2, -1) for ends in padded(rays)))
        with np.errstate(invalid="ignore"):  # an event with no room about its own y
            pivots = np.nan_to_num(special.expit(sides.log_odds(np.array(errors))))
        p_value = stats.kstest(pivots, "uniform").pvalue
        return p_value > _FALSE_ALARM_RATE, f"p = {p_value:.2g} for a uniform law at the truth"

    def _samples(self, kept: Floats) -> Iterator[tuple[Problem, Floats, float]]:
        """Problems, each with a value of its statistic and the true value of its last row.

        With a selector they come from fresh data, which owe nothing to the event under test.
        """
        if self.selector is None:
            yield from ((self.problem, response, self.problem.estimate[-1]) for response in kept)
            return
        truth, responses = self.new_data()
        for selection in map(self.selector, responses):
            if selection is not None and selection.selected:
                problem, model = problem_of(selection), provenance_of(selection).model
                yield problem, problem.statistic.value, model.target_at(truth)[-1]
