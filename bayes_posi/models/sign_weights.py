"""w(s): how likely the inactive features are to stay out, for each pattern s of active signs."""

from typing import Self

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.laws.cube_probability import CubeProbability
from bayes_posi.models.lasso_conditions import LassoConditions

TABLE_BITS = 14

# The log weight of an impossible pattern, for each sign that it flips. It is finite and graded so
# that a chain started in such a pattern is led back towards the observed one.
IMPOSSIBLE = -1e6

_RIDGE = 0.1
_LARGEST_FITTED_ERROR = 4.0


class SignWeights:
    """log w relative to the observed signs, as `single @ x + x @ pair @ x / 2 + table[code(x)]`.

    x marks the flipped signs. The quadratic covers all 2^q patterns at a cost that a Gibbs step
    can bear. The table removes its error on the patterns that have been computed one by one, if
    they flip only the first `TABLE_BITS` features; its last entry, 0, serves all the others.

    Args:
        loadings: Maps standard normal noise to the inactive subgradient.
        observed: The mean of that subgradient under the observed signs.
        flip_effects: Column j is what flipping sign j adds to it.
    """

    def __init__(self, loadings: Floats, observed: Floats, flip_effects: Floats) -> None:
        size = flip_effects.shape[1]
        self._cube = CubeProbability(loadings, observed)
        self._observed = observed
        self._flip_effects = flip_effects
        self._known: dict[bytes, float] = {np.zeros(size, dtype=bool).tobytes(): 0.0}
        self.single = self.compute(np.eye(size, dtype=bool))
        self._curvature = _off_diagonal(self._cube.curvature(flip_effects))
        self.pair = self._curvature
        self.table = np.zeros(2**TABLE_BITS + 1)

    @classmethod
    def of(
        cls,
        lasso: LassoConditions,
        signs: Floats,
        sigma: float,
        signed: Ints,
        residual_mean: Floats | None = None,
    ) -> Self:
        """For the selected features at positions `signed`, and a mean on the polytope's basis."""
        _, loadings, sign_loadings = lasso.polytope
        turned = (sign_loadings * signs)[:, signed]
        observed = turned.sum(axis=1) + (0 if residual_mean is None else loadings @ residual_mean)
        return cls(sigma * loadings, observed, -2 * turned)

    @property
    def converged(self) -> bool:
        return self._cube.converged

    def is_known(self, flips: Bools) -> Bools:
        return np.array([row.tobytes() in self._known for row in flips], dtype=bool)

    def compute(self, flips: Bools) -> Floats:
        """log w of each row by expectation propagation. `refit` brings the model up to date."""
        new = flips[~self.is_known(flips)]
        if len(new):
            # The normal factor can favour a pattern by about exp(chi-square / 2) at the most.
            negligible = -(60.0 + flips.shape[1])
            values = self._cube.log_ratio(self._observed + new @ self._flip_effects.T, negligible)
            values = np.where(values > IMPOSSIBLE, values, IMPOSSIBLE * new.sum(axis=1))
            self._known.update(zip((row.tobytes() for row in new), values, strict=True))
        return np.array([self._known[row.tobytes()] for row in flips])

    def predict(self, flips: Bools) -> Floats:
        """log w of each row as the sampler sees it."""
        return self._quadratic(flips) + self.table[table_index(flips)]

    def refit(self) -> None:
        flips = np.frombuffer(b"".join(self._known), dtype=bool).reshape(len(self._known), -1)
        values = np.fromiter(self._known.values(), dtype=float)
        self.pair = self._curvature.copy()
        pairs = flips.sum(axis=1) == 2
        first, second = np.nonzero(flips[pairs])[1].reshape(-1, 2).T
        interaction = values[pairs] - self.single[first] - self.single[second]
        self.pair[first, second] = self.pair[second, first] = interaction

        # Ridge regression of what is left on the products x_j x_k, in its dual form.
        error = np.clip(
            values - self._quadratic(flips), -_LARGEST_FITTED_ERROR, _LARGEST_FITTED_ERROR
        )
        x = flips.astype(float)
        shared = x @ x.T
        dual = np.linalg.solve(shared * (shared - 1) / 2 + _RIDGE * np.eye(len(x)), error)
        self.pair += _off_diagonal((x.T * dual) @ x)

        self.table[table_index(flips)] = values - self._quadratic(flips)
        self.table[-1] = 0.0

    def _quadratic(self, flips: Bools) -> Floats:
        return flips @ self.single + 0.5 * ((flips @ self.pair) * flips).sum(axis=1)


def all_patterns(size: int) -> Bools:
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)


def code_weights(size: int) -> np.ndarray:
    """A pattern's code is the sum of these over its flips; from 2^TABLE_BITS on, it is unlisted."""
    return 2 ** np.minimum(np.arange(size), TABLE_BITS)


def table_index(flips: Bools) -> np.ndarray:
    return np.minimum(flips @ code_weights(flips.shape[1]), 2**TABLE_BITS)


def _off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))
