"""Smooth one-to-one maps from real space onto an orthant, a box and a polytope.

Each leaves the bulk of a standard normal almost as it is and bends only near a boundary, where the
density in the new space decays exponentially. The gradient is then bounded, and one step size
serves a sampler whether or not the mean presses against the boundary.
"""

from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid, softplus
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform

_TINY = 1e-300
_Loop: TypeAlias = Any  # the state of a loop: a tuple of arrays


class VectorTransform(Transform):
    """A transform of vectors whose attributes `_fields` are its JAX leaves."""

    _fields: ClassVar[tuple[str, ...]] = ()
    domain = codomain = constraints.real_vector

    def __call__(self, x: Array) -> Array:
        return self.call_with_intermediates(x)[0]

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        return self.call_with_intermediates(x)[1] if intermediates is None else intermediates

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        """The image, and the log Jacobian determinant."""
        raise NotImplementedError

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return tuple(getattr(self, name) for name in self._fields), (self._fields, {})

    def eq(self, other: object, static: bool = False) -> bool:
        return self is other


class OrthantTransform(VectorTransform):
    """Onto the vectors with these `signs`, by a softplus of width `scales`. A sign of 0 is free."""

    _fields = ("signs", "scales")

    def __init__(self, signs: Array, scales: Array) -> None:
        self.signs, self.scales = signs, scales

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        signed = self.signs != 0
        image = jnp.where(signed, self.signs * jnp.maximum(softplus(x), 1e-100), x) * self.scales
        return image, jnp.sum(jnp.log(self.scales) + signed * log_sigmoid(x), axis=-1)

    def _inverse(self, y: Array) -> Array:
        unit = y / self.scales
        return jnp.where(self.signs != 0, _softplus_inverse(jnp.abs(unit)), unit)


class BoxTransform(VectorTransform):
    """Onto (-1, 1) in each coordinate, by a clip whose corners have width `scales`."""

    _fields = ("scales",)

    def __init__(self, scales: Array) -> None:
        self.scales = scales

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        half_width = 1 / self.scales
        image = self.scales * (softplus(x + half_width) - softplus(x - half_width)) - 1
        log_slope = (
            log_sigmoid(half_width + x)
            + log_sigmoid(half_width - x)
            + jnp.log(-jnp.expm1(-2 * half_width))
        )
        return image, jnp.sum(jnp.log(self.scales) + log_slope, axis=-1)

    def _inverse(self, y: Array) -> Array:
        half_width = 1 / self.scales
        below, above = (jnp.maximum(gap, 1e-16) * half_width for gap in (1 + y, 1 - y))
        return y * half_width + jnp.log(jnp.expm1(-below) / jnp.expm1(-above))


class PolytopeTransform(VectorTransform):
    """Onto {z: |loadings @ z + offset| < 1}, by shrinking along the rays from a central point.

    The inverse stretches a point x, measured from the centre, to x * (1 + softness * log(1 + S)).
    S sums r^2 / (1 - r) over the faces, where r is how much of the way to a face x has come. The
    stretch grows without bound along every ray, so the map is onto. Going forward takes one
    scalar root, and the Jacobian is a multiple of the identity plus a matrix of rank one.
    """

    _fields = ("loadings", "centre", "root", "whitening", "gaps")

    def __init__(self, loadings: Array, offset: Array) -> None:
        self.loadings = loadings
        self.centre, self.root, self.whitening = _central_ellipsoid(loadings, offset)
        self.gaps = 1 - _both_sides(loadings @ self.centre + offset)

    @property
    def _softness(self) -> float:
        return 2 / (self.centre.shape[-1] + 1)

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        return jnp.vectorize(self._shrink, signature="(d)->(d),()")(x)

    def _inverse(self, y: Array) -> Array:
        reach = self._reach(y - self.centre)
        barrier = jnp.sum(reach**2 / jnp.maximum(1 - reach, 1e-16), axis=-1, keepdims=True)
        return (y - self.centre) @ self.whitening.T * (1 + self._softness * jnp.log1p(barrier))

    def _reach(self, ray: Array) -> Array:
        return _both_sides(ray @ self.loadings.T) / self.gaps

    def _shrink(self, x: Array) -> tuple[Array, Array]:
        ray = self.root @ x
        reach = self._reach(ray)
        farthest = jnp.maximum(reach.max(), 0.5)
        shares = jnp.where(reach == farthest, 1.0, reach / farthest)

        # The unknown is the depth, minus the log of the gap at the nearest face: the gap itself
        # would be lost to rounding.
        def at(depth: Array) -> tuple[Array, Array, Array]:
            gap = jnp.exp(-jnp.minimum(depth, 200.0))
            come = -jnp.expm1(-depth)
            each = (come * shares) ** 2 * gap / (1 - shares + shares * gap)
            total = gap + each.sum()
            stretch = 1 + self._softness * (depth + jnp.log(total))
            growth = jnp.sum(each * (2 - come * shares) * gap / (1 - shares + shares * gap)) / total
            return come / farthest, stretch, gap + self._softness * growth / stretch

        def miss(depth: Array) -> Array:
            shrinkage, stretch, _ = at(depth)
            return shrinkage * stretch - 1

        def solve(_: Any, start: Array) -> Array:
            def newton(depth: Array) -> tuple[Array, Array]:
                shrinkage, stretch, steepness = at(depth)
                excess = shrinkage * stretch - 1
                return excess, depth - excess * farthest / (stretch * steepness)

            return _increasing_root(newton, start)

        start = jnp.maximum(lax.stop_gradient((farthest - 1) / self._softness), 0.5)
        depth = lax.custom_root(miss, start, solve, lambda linear, value: value / linear(1.0))
        shrinkage, stretch, steepness = at(depth)
        log_jacobian = (
            jnp.log(jnp.diag(self.root)).sum()
            - len(x) * jnp.log(stretch)
            - depth
            - jnp.log(steepness)
        )
        return self.centre + shrinkage * ray, log_jacobian


def _softplus_inverse(value: Array) -> Array:
    return value + jnp.log(-jnp.expm1(-jnp.maximum(value, _TINY)))


def _both_sides(values: Array) -> Array:
    return jnp.concatenate([values, -values], axis=-1)


def _increasing_root(newton: Any, start: Array) -> Array:
    """The positive root, by Newton's steps where they stay in the bracket and else by halving."""

    def step(state: _Loop) -> _Loop:
        point, low, high, _, count = state
        excess, guess = newton(point)
        low, high = jnp.where(excess < 0, point, low), jnp.where(excess > 0, point, high)
        guess = jnp.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
        return guess, low, high, jnp.abs(excess), count + 1

    state = (start, jnp.zeros(()), jnp.array(jnp.inf), jnp.ones(()), jnp.zeros(()))
    return lax.while_loop(lambda state: (state[3] > 1e-7) & (state[4] < 60), step, state)[0]


# One polytope at a time: JAX's batched LAPACK calls deadlock when every core is running one.
@jax.jit
@jax.custom_batching.sequential_vmap
def _central_ellipsoid(loadings: Array, offset: Array) -> tuple[Array, Array, Array]:
    """Roughly the mean, a covariance root and its inverse, of a normal cut to the polytope.

    They are the minimum and the curvature of |z|^2 / 2 - sum(log(gaps)), by a primal-dual
    interior-point method. Its start need not be inside, so they depend on the polytope alone.
    """
    rows, size = loadings.shape

    def factor(weights: Array) -> Array:
        weighted = loadings.T * (weights[:rows] + weights[rows:])
        return jnp.linalg.cholesky(jnp.eye(size) + weighted @ loadings)

    def step(state: _Loop) -> _Loop:
        point, slack, dual, _, _, count = state
        infeasibility = 1 - _both_sides(loadings @ point + offset) - slack
        push = (1 - dual * infeasibility) / slack
        lower = factor(dual / slack)
        gradient = point + (push[:rows] - push[rows:]) @ loadings
        move = -jax.scipy.linalg.cho_solve((lower, True), gradient)
        slack_move = infeasibility - _both_sides(loadings @ move)
        dual_move = (1 - dual * slack_move) / slack - dual
        fall = jnp.maximum((-slack_move / slack).max(), (-dual_move / dual).max())
        length = 0.9 / jnp.maximum(fall, 0.9)
        moved = point + length * move, slack + length * slack_move, dual + length * dual_move
        return *moved, lower, fall, count + 1

    widths = jnp.clip(jnp.tile(jnp.linalg.norm(loadings, axis=1), 2), 1e-8, 1)
    slack = jnp.maximum(1 - _both_sides(offset), widths)
    state = (jnp.zeros(size), slack, 1 / slack, jnp.eye(size), jnp.ones(()), jnp.zeros(()))
    state = lax.while_loop(lambda state: (state[4] > 0.2) & (state[5] < 100), step, state)
    return state[0], jax.scipy.linalg.solve_triangular(state[3].T, jnp.eye(size)), state[3].T
