"""The kernel for the event that the same lasso coefficients pass a threshold.

While the members keep their signs, adding their columns to y changes their coefficients and
nothing else of the solution. So those coefficients have cheap moves of their own, and the costly
flights, which move the rest, can be short.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_posi.arrays import Bools, Floats
from bayes_posi.kernels.lasso_flow import fly
from bayes_posi.kernels.response_moves import pick_lazily
from bayes_posi.sampling.event_kernels import FlowKernel, Responses
from bayes_posi.selection.model import Model
from bayes_posi.selection.solution_events import LargeCoefficients

_GIBBS_SWEEPS = 4
_FAR = 50  # standard errors and penalties: no member changes its sign from so far out


class ThresholdKernel(FlowKernel):
    warmup = 10
    sign_warmup = 14
    flight = np.pi / 8

    def __init__(self, event: LargeCoefficients, model: Model) -> None:
        super().__init__(event, model, event)
        self._members = members = np.flatnonzero(event.members | (event._lasso.penalties == 0))
        self._rows, self._penalties = self._free.features[members], self._free.penalties[members]
        self._floors = np.where(event.members, event._floors, -np.inf)[members]
        self._gram = self._rows @ self._rows.T
        self._inverse = np.linalg.inv(self._gram)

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
        """Negate one member's coefficient, and keep the others' and the part of y outside them."""
        coef = state.coef[:, self._members]
        forth = self._flip_chances(coef, means - state.values, sigma)
        pick = pick_lazily(forth, rng)
        taken = pick < len(self._members)
        if not taken.any():
            return state, taken
        chains, pick, coef = np.flatnonzero(taken), pick[taken], coef[taken]
        new_coef = np.where(np.arange(coef.shape[1]) == pick[:, None], -coef, coef)
        proposal, valid = self._with_members(
            Responses(*(part[taken] for part in state)), new_coef, sigma[taken]
        )
        before, after = means[taken] - state.values[taken], means[taken] - proposal.values
        forth, back = forth[taken], self._flip_chances(new_coef, after, sigma[taken])
        rows = np.arange(len(pick))
        with np.errstate(divide="ignore"):
            log_ratio = np.log(back[rows, pick]) - np.log(forth[rows, pick])
        log_ratio += np.log1p(forth.sum(axis=1)) - np.log1p(back.sum(axis=1))
        log_ratio += np.sum((before**2 - after**2) / sigma[taken] ** 2, axis=1) / 2
        taken[chains] = kept = valid & (-rng.standard_exponential(len(pick)) < log_ratio)
        state = Responses(*map(np.copy, state))
        for part, proposed in zip(state, proposal, strict=True):
            part[taken] = proposed[kept]
        return self._redraw(state, means, sigma, rng), taken

    def _with_members(
        self, state: Responses, coef: Floats, sigma: Floats
    ) -> tuple[Responses, Bools]:
        """The responses whose members have `coef`, and whether those are in the event."""
        members, level = self._members, self._solution._design.response_mean
        variances = np.diag(self._inverse)
        far = _FAR * (sigma * np.sqrt(variances) + self._penalties * variances)
        old = state.coef[:, members]
        start, end = (
            state.values - level + (part + far * np.sign(part) - old) @ self._rows
            for part in (old, coef)
        )
        paths = np.stack([(start + end) / 2, (start - end) / 2, 0 * start], axis=1)
        landing = fly(self._free, state.signs, paths, np.full(len(paths), np.pi))
        arrived = np.sign(landing.coef[:, members]) == np.sign(coef)
        values = landing.response + level + (coef - landing.coef[:, members]) @ self._rows
        landing.coef[:, members] = coef
        valid = landing.sound & (arrived | (self._penalties == 0)).all(axis=1)
        valid &= self._solution._holds(landing.coef, landing.subgradient)
        return Responses(values, landing.signs, landing.coef, state.astray), valid

    def _flip_chances(self, coef: Floats, gaps: Floats, sigma: Floats) -> Floats:
        """The acceptance chance of each flip, if it left the smaller coefficients as they are."""
        scores, size, penalties = gaps @ self._rows.T, np.abs(coef), self._penalties
        gain = -2 * np.sign(coef) * (size * scores + penalties * (scores @ self._inverse))
        gain -= 2 * (size**2 * np.diag(self._gram) + penalties**2 * np.diag(self._inverse))
        gain -= 4 * size * penalties
        return np.exp(np.minimum(gain / sigma**2, 0.0)) * (penalties > 0)

    def _redraw(
        self, state: Responses, means: Floats, sigma: Floats, rng: np.random.Generator
    ) -> Responses:
        """Gibbs sweeps over the members' coefficients."""
        old, signs = state.coef[:, self._members].T, state.signs[:, self._members].T
        coef, scores = old.copy(), self._rows @ (means - state.values).T
        for j in np.tile(np.arange(len(coef)), _GIBBS_SWEEPS):
            centre = signs[j] * (coef[j] + scores[j] / self._gram[j, j])
            spread = sigma[:, 0] / np.sqrt(self._gram[j, j])
            log_tail = log_ndtr((centre - self._floors[j]) / spread)
            size = centre - spread * ndtri_exp(log_tail - rng.standard_exponential(len(centre)))
            scores -= self._gram[:, [j]] * (signs[j] * size - coef[j])
            coef[j] = signs[j] * size
        all_coef = state.coef.copy()
        all_coef[:, self._members] = coef.T
        return state._replace(values=state.values + (coef - old).T @ self._rows, coef=all_coef)
