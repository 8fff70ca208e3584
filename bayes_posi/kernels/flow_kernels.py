"""Kernels for conditions on the lasso's solution, which follow it as the response moves."""

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.event import Event, parts_of
from bayes_posi.core.polyhedra import inequalities_of
from bayes_posi.core.problem import Problem
from bayes_posi.design.matrix import dense
from bayes_posi.events.solution_sets import SolutionSet
from bayes_posi.kernels.lasso_flow import Lasso, follow, straight
from bayes_posi.kernels.response_kernels import EventKernel, Responses, also_in, pick_lazily

_GIBBS_SWEEPS = 4
_LARGEST_ODDS = 3  # the odds of trying a flip that looks certain, against trying none
_LEAST_ODDS = 1e-3  # a flip is refused if its reverse would never be tried, however much it gains
_FAR = 50  # standard errors and penalties: no member changes its sign from so far out


class FlowKernel(EventKernel):
    """A kernel for a condition on the lasso's solution. Its moves add and drop features."""

    name = "lasso flow"
    warmup = 5
    duration = np.pi / 2  # a quarter turn forgets the start
    shortest_share = 0.1  # of that: an end point can be rejected, so shorter ones are mixed in

    def __init__(self, event: Event, problem: Problem, solution: SolutionSet) -> None:
        super().__init__(event, problem)
        self._solution, lasso = solution, solution.lasso
        self.thread_safe = solution.is_box and all(map(inequalities_of, parts_of(solution.rest)))
        features, penalties = (
            np.vstack([dense(lasso.X).T, 0 * lasso.y]),
            np.append(lasso.penalties, 0.0),
        )
        bounds = np.append(solution.floors, -1.0), np.append(solution.ceilings, np.inf)
        self._bounded = Lasso(features, penalties, *bounds)
        self._free = Lasso(features, penalties, np.full_like(penalties, -1), penalties + np.inf)

    def start(self, count: int) -> Responses:
        lasso = self._solution.lasso
        signs = np.zeros((count, len(lasso.penalties)))
        signs[:, lasso.active] = lasso.signs
        still = np.array([[lasso.y, 0 * lasso.y, 0 * lasso.y]])
        coef = np.repeat(follow(self._free, signs[:1], still, np.zeros(1)).coef, count, axis=0)
        return Responses(super().start(count).values, signs, coef, np.zeros(count, int))

    def move(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> tuple[Responses, Bools]:
        velocity = sigma * rng.standard_normal(means.shape)
        paths = np.stack([means, state.values - means, velocity], axis=1)
        shares = self.shortest_share ** rng.random(len(means))
        return self._follow(self._bounded, state, paths, self.duration * shares)

    def jump(self, state: Responses, images: Floats, wanted: Bools) -> tuple[Responses, Bools]:
        paths, times = straight(state.values, images)
        return self._follow(self._free, state, paths, times * wanted)

    def _follow(
        self, lasso: Lasso, state: Responses, paths: Floats, times: Floats
    ) -> tuple[Responses, Bools]:
        level, chains = self._solution.level, np.flatnonzero(times > 0)
        taken = np.zeros(len(times), dtype=bool)
        if not len(chains):
            return state, taken
        paths = paths[chains]
        paths[:, 0] -= level
        ends = follow(lasso, state.signs[chains], paths, times[chains])
        responses, kept = ends.response + level, ends.sound.copy()
        kept[kept] = self._solution.holds(ends.coef[kept], ends.subgradient[kept])
        taken[chains] = kept = also_in(kept, self._solution.rest, responses)
        state = Responses(*map(np.copy, state))
        state.values[taken], state.signs[taken] = responses[kept], ends.signs[kept]
        state.coef[taken] = ends.coef[kept]
        state.divergences[chains] += ~ends.sound
        return state, taken


class ThresholdKernel(FlowKernel):
    """A kernel for the event that the same lasso coefficients pass a threshold.

    While the members keep their signs, adding their columns to y changes their coefficients and
    nothing else of the solution. So those coefficients have cheap moves of their own, and the
    costly trajectories, which move the rest, can be short.
    """

    warmup = 10
    sign_warmup = 14
    flips_per_sweep = 1
    duration, shortest_share = np.pi / 8, 1.0

    def __init__(self, event: Event, problem: Problem, solution: SolutionSet) -> None:
        super().__init__(event, problem, solution)
        large = solution.floors >= 0
        members = np.flatnonzero(large | (solution.lasso.penalties == 0))
        floors = np.where(large, solution.floors, -np.inf)
        room = (np.abs(self.start(1).coef[0]) - floors)[members]
        # The weakest come first, so that the others make way for them in a flip.
        self._members = members = members[np.argsort(room, kind="stable")]
        self._rows, self._penalties = self._free.features[members], self._free.penalties[members]
        self._floors = floors[members]
        self._gram = self._rows @ self._rows.T
        self._inverse = np.linalg.inv(self._gram)
        self._root = np.linalg.cholesky(self._inverse)

    def move(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> tuple[Responses, Bools]:
        state, moved = super().move(state, means, sigma, rng)
        return self._redraw(state, means, sigma, rng), moved

    def flip(
        self,
        state: Responses,
        means: Floats,
        mirrors: Floats,
        sigma: Floats,
        rng: np.random.Generator,
    ) -> tuple[Responses, Bools]:
        forth = self._flip_odds(state.signs[:, self._members], self._centres(state, means), sigma)
        pick = pick_lazily(forth, rng)
        taken = pick < len(self._members)
        if not taken.any():
            return state, taken
        chains = np.flatnonzero(taken)
        forth, pick, means, sigma = forth[chains], pick[chains], means[chains], sigma[chains]
        chosen = Responses(*(part[chains] for part in state))
        proposal, log_ratio = self._turn(chosen, pick, means, sigma)
        signs, rows = proposal.signs[:, self._members], np.arange(len(chains))
        back = self._flip_odds(signs, self._centres(proposal, means), sigma)
        log_ratio += np.log(back[rows, pick]) - np.log(forth[rows, pick])
        log_ratio += np.log1p(forth.sum(axis=1)) - np.log1p(back.sum(axis=1))
        taken[chains] = kept = -rng.standard_exponential(len(chains)) < log_ratio
        state = Responses(*map(np.copy, state))
        for part, proposed in zip(state, proposal, strict=True):
            part[taken] = proposed[kept]
        return state, taken

    def _turn(
        self, state: Responses, pick: Ints, means: Floats, sigma: Floats
    ) -> tuple[Responses, Floats]:
        """Turn one member's sign, by a map that undoes itself. Also give its log Metropolis ratio.

        The part of y outside the members takes a fixed step. Each member keeps its quantile in its
        law given the earlier ones, cut at the threshold.
        """
        signs = state.signs[:, self._members]
        new_signs = np.where(np.arange(signs.shape[1]) == pick[:, None], -signs, signs)
        effects, gains, directions = self._reactions
        nudge = -((new_signs - signs) @ effects * gains / (gains**2 + sigma**-2)) @ directions
        far, valid = self._far_out(state, new_signs, nudge, sigma)
        centres = np.array([self._centres(state, means), self._centres(far, means)])
        coef, log_ratio = self._transport(
            state.coef[:, self._members], np.array([signs, new_signs]), centres, sigma
        )
        log_ratio += np.sum(nudge * (means - state.values - nudge / 2) / sigma**2, axis=1)
        return self._with_members(far, coef), np.where(valid, log_ratio, -np.inf)

    @cached_property
    def _reactions(self) -> tuple[Floats, Floats, Floats]:
        """The SVD of a ridge regression, for the step that offsets a flip's effect on the rest.

        The effect on each is measured against what would bring it to the threshold. Without the
        step, correlated features are pushed over together, and flips are seldom accepted.
        """
        rest = np.delete(np.arange(len(self._free.penalties) - 1), self._members)
        loadings = self._free.features[rest] @ self._rows.T @ self._inverse
        outside = self._free.features[rest] - loadings @ self._rows
        limits = self._free.penalties[rest] + self._bounded.ceilings[rest] * np.sum(outside**2, 1)
        left, gains, directions = np.linalg.svd(outside / limits[:, None], full_matrices=False)
        return (loadings * self._penalties).T / limits @ left, gains, directions

    def _centres(self, state: Responses, means: Floats) -> Floats:
        """The mean that the members' coefficients would have, without the threshold."""
        return state.coef[:, self._members] + (means - state.values) @ self._rows.T @ self._inverse

    def _with_members(self, state: Responses, coef: Floats) -> Responses:
        """For `coef` with the signs that the members have."""
        all_coef, step = state.coef.copy(), coef - state.coef[:, self._members]
        all_coef[:, self._members] = coef
        return state._replace(values=state.values + step @ self._rows, coef=all_coef)

    def _far_out(
        self, state: Responses, signs: Floats, nudge: Floats, sigma: Floats
    ) -> tuple[Responses, Bools]:
        """Responses whose members are large and have `signs`, and whether they are in the event."""
        members, level = self._members, self._solution.level
        variances = np.diag(self._inverse)
        sizes = _FAR * (sigma * np.sqrt(variances) + self._penalties * variances)
        sizes += np.maximum(self._floors, 0)
        start, end = (
            self._with_members(state, sizes * turned).values - level
            for turned in (state.signs[:, members], signs)
        )
        ends = follow(self._free, state.signs, *straight(start, end + nudge))
        valid = ends.sound & (ends.signs[:, members] == signs).all(axis=1)
        valid &= self._solution.holds(ends.coef, ends.subgradient)
        return Responses(ends.response + level, ends.signs, ends.coef, state.divergences), valid

    def _transport(
        self, coef: Floats, signs: Floats, centres: Floats, sigma: Floats
    ) -> tuple[Floats, Floats]:
        """Carry `coef` from the first `signs` and `centres` to the second; give the log ratio."""
        centres, log_ratio = centres.copy(), np.zeros(len(coef))
        for j, column in enumerate(self._root.T):
            spread, sign, centre = sigma[:, 0] * column[j], signs[..., j], centres[..., j]
            log_masses = log_ndtr((sign * centre - self._floors[j]) / spread)
            gain = log_masses[1] - log_masses[0]
            old = (coef[:, j] - centre[0]) / spread
            new = -sign[1] * ndtri_exp(np.minimum(log_ndtr(-sign[0] * old) + gain, -1e-300))
            centres += (sigma[:, 0] * [old, new])[..., None] * column
            log_ratio += gain
        return centres[1], log_ratio

    def _flip_odds(self, signs: Floats, centres: Floats, sigma: Floats) -> Floats:
        """The odds of trying each flip, from its chance if no other coefficient were in the way."""
        variances = np.diag(self._inverse)
        kept, spread = signs * centres, sigma * np.sqrt(variances)
        turned = -kept - 2 * self._penalties * variances
        log_masses = log_ndtr((np.array([kept, turned]) - self._floors) / spread)
        chances = np.exp(np.minimum(log_masses[1] - log_masses[0], 0.0))
        return np.maximum(_LARGEST_ODDS * chances, _LEAST_ODDS) * (self._penalties > 0)

    def _redraw(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> Responses:
        """Gibbs sweeps over the members' coefficients."""
        coef, signs = state.coef.T[self._members], state.signs.T[self._members]
        scores = self._rows @ (means - state.values).T
        for j in np.tile(np.arange(len(coef)), _GIBBS_SWEEPS):
            centre = signs[j] * (coef[j] + scores[j] / self._gram[j, j])
            spread = sigma[:, 0] / np.sqrt(self._gram[j, j])
            log_tail = log_ndtr((centre - self._floors[j]) / spread)
            size = centre - spread * ndtri_exp(log_tail - rng.standard_exponential(len(centre)))
            scores -= self._gram[:, [j]] * (signs[j] * size - coef[j])
            coef[j] = signs[j] * size
        return self._with_members(state, coef.T)
