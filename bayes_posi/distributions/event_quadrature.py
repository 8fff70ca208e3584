"""The chance of any event, as a weighted sum over points that were drawn in it once.

This is Geyer and Thompson's (1992) Monte Carlo likelihood. The points come from many normal laws,
the anchors, and are weighted as one sample (Shirts and Chodera, 2008). The sum is smooth in the
coefficients, and accurate for those near an anchor.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from bayes_posi._support.arrays import Floats
from bayes_posi.distributions.cut_normals import CutNormals

_COSTLY_DRAWS = 100  # from the prior, if the event must be tested at every point


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EventQuadrature:
    """Weighted points t in the event, which stand for the estimates `estimate + root @ t`.

    Attributes:
        points: One a column.
        squares: Their squared lengths. If the residual's length moves too, its square is added,
            and `freedom` is its degrees of freedom; else that is 0.
        normals: The event itself, with the residual held. `log_chance` does not need it.
    """

    points: Any
    squares: Any
    log_weights: Any
    freedom: Any
    estimate: Any
    root: Any
    whitening: Any
    normals: CutNormals = field(metadata={"static": True})

    def log_chance(self, mean: Array, scale: Any) -> Array:
        """log P(selection), for one vector of coefficients."""
        centre = self.whitening @ (mean - self.estimate)
        total = logsumexp(self.log_weights + (centre @ self.points - self.squares / 2) / scale**2)
        size = len(centre) + self.freedom
        return total - centre @ centre / (2 * scale**2) - size * jnp.log(scale)

    def log_weight(self, value: Array) -> Array:
        """0 for each estimate in the event, and minus infinity for any other."""
        if isinstance(value, jax.core.Tracer):
            shape = jax.ShapeDtypeStruct(value.shape[:-1], bool)
            bits = _bits(lax.stop_gradient(self.whitened(value)))
            inside = jax.pure_callback(self._contains, shape, bits, vmap_method="expand_dims")
        else:
            with jax.ensure_compile_time_eval():
                inside = self._contains(_bits(self.whitened(value)))
        return jnp.where(inside, 0.0, -jnp.inf)

    def observed_log_weight(self, estimate: Floats) -> float:
        return 0.0

    def arrays_only(self) -> "EventQuadrature":
        """The quadrature without its event, for `log_chance` alone."""
        return replace(self, normals=None)  # type: ignore[arg-type]

    def draw(self, key: Array, means: Array, scales: Array) -> Array:
        """One estimate for each row of `means`."""
        centres = _bits(self.whitened(means))
        inputs = jax.random.bits(key, (4,), "uint32"), centres, _bits(scales)
        shape = jax.ShapeDtypeStruct(centres.shape, centres.dtype)
        bits = jax.pure_callback(self._draw, shape, *inputs, vmap_method="broadcast_all")
        return self.estimate + lax.bitcast_convert_type(bits, jnp.float64) @ self.root.T

    def replicates(self, key: Array, posterior: Any, prior: Any) -> list[Floats]:
        """Estimates for the (means, scales) of a posterior, and for those of a prior.

        The first lie near the anchors, so they can be picked from among the points. All are drawn
        outside JAX, which would hide Ctrl-C and the errors of a user's event.
        """
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        centres, scales = self.whitened(posterior[0]), posterior[1]
        blocks = np.array_split(np.arange(len(centres)), -(-len(centres) // 256))
        picks = np.concatenate([pick(self.log_terms(centres[k], scales[k]), rng) for k in blocks])
        means, scales = (part[: _COSTLY_DRAWS if self.normals.costly else None] for part in prior)
        drawn = self.points.T[picks], self.normals.draw(self.whitened(means), scales, rng)
        return [self.estimate + points @ self.root.T for points in drawn]

    def inequalities(self, estimate: Floats) -> tuple[Floats, Floats]:
        """The nearest constraints, in the form of `OrthantMixture.inequalities`."""
        return self.normals.nearest_faces()

    def bijection(self, estimate: Floats) -> None:
        """No smooth map onto an arbitrary event is known."""

    def whitened(self, values: Any) -> Any:
        """Rows of estimates or of coefficients, as points t."""
        return (values - self.estimate) @ self.whitening.T

    def log_terms(self, centres: Floats, scales: Floats) -> Floats:
        """The log terms of the sum, but for a factor that is common to each row."""
        terms = centres @ self.points - self.squares / 2
        return terms / scales[:, None] ** 2 + self.log_weights

    def _contains(self, bits: Any) -> np.ndarray:
        points = _floats(bits)
        inside = self.normals.contains(points.reshape(-1, points.shape[-1]))
        return inside.reshape(points.shape[:-1])

    def _draw(self, seed: Any, centres: Any, scales: Any) -> np.ndarray:
        rng, means = np.random.default_rng(np.ravel(seed)[:4]), _floats(centres)
        drawn = self.normals.draw(means.reshape(-1, means.shape[-1]), _floats(scales).ravel(), rng)
        return drawn.view(np.uint32).reshape(centres.shape)


def pick(log_terms: Floats, rng: np.random.Generator) -> np.ndarray:
    """A column for each row, with chances in proportion to the terms."""
    totals = np.exp(log_terms - log_terms.max(axis=1, keepdims=True)).cumsum(axis=1)
    return np.sum(totals < rng.random((len(totals), 1)) * totals[:, -1:], axis=1)


# A callback may run on a thread where JAX is in 32-bit mode, which would round float64 values.
def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(jnp.asarray(values, jnp.float64), jnp.uint32)


def _floats(bits: Any) -> Floats:
    return np.ascontiguousarray(bits).view(np.float64)[..., 0]
