"""A user's function from the linear predictor to a NumPyro distribution, and its derivatives.

Only this module of the package's families imports JAX, and only such a function loads it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import (
    CategoricalLogits,
    CategoricalProbs,
    Distribution,
    biject_to,
    constraints,
)

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring

_TRIAL_ROWS = 7
_FEWEST_ROWS = 64
_MOST_KEPT = 16
# Compiled programs, by the computation that a function traces to. The function itself is no key:
# it may read a variable that has since changed.
_PROGRAMS: dict[Any, dict[str, Any]] = {}


@contextmanager
def _running() -> Iterator[None]:
    try:
        with jax.enable_x64(True), ignoring(Warning):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a user's code can fail in any way
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise InputError(
            f"The family's function failed ({cause}). It must take the linear predictor, an array "
            "of any length, and return a NumPyro distribution for as many rows, by way of "
            "jax.numpy. What differs from row to row goes in offset or sample_weight."
        ) from error


def _programs() -> dict[str, Any]:
    """A new shape is traced by the latest of the `laws`, which is known to suit their key."""
    laws: list[Any] = []
    return {
        "laws": laws,
        "derivatives": jax.jit(lambda *inputs: laws[0]._derivatives(*inputs), static_argnums=1),
        "values": jax.jit(lambda theta: laws[0]._values(theta)),
        "mean": jax.jit(lambda *inputs: laws[0]._mean(*inputs)),
        "sample": jax.jit(lambda *inputs: laws[0]._sample(*inputs)),
        "allows": jax.jit(lambda eta, y, theta: laws[0]._law(eta, theta).support(y)),
    }


class Law:
    """The nuisances are one vector, `theta`, on the real line. Each is a `numpyro.param`.

    Attributes:
        initial: The function's own `theta`.
        owners: For each entry, its parameter's name.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        with _running():
            self._inspect()
            eta = np.ones(_TRIAL_ROWS)
            traced = jax.make_jaxpr(self._signature)(eta, eta, self.initial)
        constants = (np.asarray(value).tobytes() for value in traced.consts)
        key = str(traced), self._kind, *self._constraints, *constants
        self._programs = _PROGRAMS[key] = _PROGRAMS.pop(key, {}) or _programs()
        self._programs["laws"][:] = [self]
        for old in list(_PROGRAMS)[:-_MOST_KEPT]:
            _PROGRAMS.pop(old, {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Law, (self._function,)

    def _inspect(self) -> None:
        with handlers.trace() as sites:
            law = handlers.seed(self._function, 0)(jnp.linspace(0.2, 0.8, _TRIAL_ROWS))
        if not isinstance(law, Distribution):
            raise InputError(
                f"The family's function must return a NumPyro distribution; got {law!r:.60}."
            )
        if (law.batch_shape, law.event_shape) != ((_TRIAL_ROWS,), ()):
            raise InputError(
                "The family's distribution must be of one number for each entry of the linear "
                f"predictor. For {_TRIAL_ROWS} entries it has the batch shape {law.batch_shape} "
                f"and the event shape {law.event_shape}."
            )
        for name in (name for name, site in sites.items() if site["type"] == "sample"):
            raise InputError(
                f"The family's function samples {name!r}. Make a nuisance a numpyro.param. For a "
                "prior or a random effect, see SelectiveLikelihood.log_selection_probability."
            )
        self.support, self.is_discrete = (
            type(law.support).__name__.strip("_"),
            law.support.is_discrete,
        )
        self._kind, self.is_real = type(law), law.support is constraints.real
        self.is_open_ended = not hasattr(law.support, "upper_bound") and self.support != "Boolean"
        self.feasible = float(np.ravel(law.support.feasible_like(jnp.ones(_TRIAL_ROWS)))[0])
        self._constraints = {
            name: site["kwargs"].get("constraint", constraints.real)
            for name, site in sites.items()
            if site["type"] == "param"
        }
        starts = self._unconstrained({name: sites[name]["value"] for name in self._constraints})
        self._shapes = {name: start.shape for name, start in starts.items()}
        self.owners = np.array(
            [name for name, start in starts.items() for _ in start.flat], dtype=str
        )
        self.initial = np.concatenate([np.zeros(0), *map(np.ravel, starts.values())])

    def _unconstrained(self, values: dict[str, Any]) -> dict[str, Floats]:
        found = {}
        for name, value in values.items():
            if name not in self._constraints:
                raise InputError(
                    f"The family has no nuisance {name!r}; it has {[*self._constraints]}."
                )
            found[name] = np.asarray(
                biject_to(self._constraints[name]).inv(jnp.asarray(value, float))
            )
            if not np.isfinite(found[name]).all():
                raise InputError(
                    f"The nuisance {name!r} must start strictly inside its constraint."
                )
        return found

    def theta_of(self, values: dict[str, Any]) -> Floats:
        """The nuisances that are not among the `values` keep their initial ones."""
        theta = self.initial.copy()
        with _running():
            for name, entries in self._unconstrained(values).items():
                theta[self.owners == name] = entries.ravel()
        return theta

    def _values(self, theta: Any) -> dict[str, Any]:
        return {
            name: biject_to(constraint)(
                theta[..., self.owners == name].reshape(*theta.shape[:-1], *self._shapes[name])
            )
            for name, constraint in self._constraints.items()
        }

    def _law(self, eta: Any, theta: Any) -> Any:
        return handlers.substitute(self._function, self._values(theta))(eta)

    def _losses(self, eta: Any, y: Any, theta: Any) -> Any:
        return -self._law(eta, theta).log_prob(y.astype(int) if self.is_discrete else y)

    def _signature(self, eta: Any, y: Any, theta: Any) -> Any:
        return self._losses(eta, y, theta), self._values(theta)

    def _derivatives(self, packed: Any, free: tuple[int, ...]) -> Any:
        """Each array that is passed costs more than the arithmetic, so they come as one."""
        theta, (eta, y) = packed[: len(self.initial)], packed[len(self.initial) :].reshape(2, -1)

        def losses(move: Any) -> tuple[Any, Any]:
            moved = theta.at[np.array(free)].add(move[1:]) if free else theta
            return (found := self._losses(eta + move[0], y, moved)), found

        def slopes(move: Any) -> tuple[Any, Any]:
            first, values = jax.jacfwd(losses, has_aux=True)(move)
            return first, jnp.column_stack([values, first])

        second, lower = jax.jacfwd(slopes, has_aux=True)(jnp.zeros(1 + len(free)))
        return jnp.hstack([lower, second.reshape(len(eta), -1)])

    def _mean(self, eta: Any, theta: Any, classes: Any) -> Any:
        if not isinstance(law := self._law(eta, theta), CategoricalProbs | CategoricalLogits):
            return law.mean
        return law.probs @ (jnp.arange(law.probs.shape[-1]) if classes is None else classes)

    def _sample(self, seed: Any, eta: Any, theta: Any) -> Any:
        def one(draw: tuple[Any, ...]) -> Any:
            return self._law(*draw[1:]).sample(draw[0])

        return jax.lax.map(one, (jax.random.split(jax.random.key(seed), len(eta)), eta, theta))

    def derivatives(
        self, eta: Floats, y: Floats, theta: Floats, free: tuple[int, ...]
    ) -> tuple[Floats, Floats, Floats]:
        """Each row's loss, with its gradient and Hessian in eta and then the `free` entries."""
        eta = np.where(eta == 0, 1e-100, eta)  # stable formulas have a kink in their parts at 0
        packed = np.concatenate([theta, _padded(eta), _padded(y)])
        with _running():
            found = self._programs["derivatives"](packed, free)
        rows, size = np.asarray(found)[: len(eta)], 1 + len(free)
        return rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size :].reshape(-1, size, size)

    def level_moves(self, y: Floats) -> Floats:
        """The move of `theta` that undoes a rise of 1 in every row's eta; 0 if none does."""
        if not (every := tuple(range(len(self.initial)))):
            return self.initial
        slopes = self.derivatives(np.linspace(-1.3, 1.9, len(y)), y, self.initial, every)[1]
        slopes = slopes[np.isfinite(slopes).all(axis=1)]
        moves = -np.linalg.lstsq(slopes[:, 1:], slopes[:, 0])[0]
        undoes = np.linalg.norm(slopes @ np.append(1, moves)) < 1e-8 * np.linalg.norm(slopes[:, 0])
        return moves.round(9) * undoes

    def values(self, theta: Floats) -> dict[str, Floats]:
        """The nuisances as the function sees them, for one `theta` or a stack."""
        with _running():
            return {name: np.asarray(v) for name, v in self._programs["values"](theta).items()}

    def allows(self, eta: Floats, y: Floats) -> Bools:
        with _running():
            found = self._programs["allows"](_padded(eta), _padded(y), self.initial)
        return np.asarray(found)[: len(y)]

    def mean(self, eta: Floats, theta: Floats, classes: Floats | None) -> Floats:
        """Of a categorical law, that of the values of its `classes`."""
        with _running():
            try:
                found = self._programs["mean"](_padded(eta.ravel()), theta, classes)
            except NotImplementedError:
                raise InputError("The family's distribution has no mean to predict.") from None
        return np.asarray(found)[: eta.size].reshape(eta.shape)

    def sample(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> Floats:
        """A response for each row of `eta`, with one `theta` or a row of its own."""
        theta = np.broadcast_to(theta, (len(eta), len(self.initial)))
        with _running():
            found = self._programs["sample"](rng.integers(2**32), _padded(eta), theta)
        return np.asarray(found, dtype=float)[:, : eta.shape[1]]


def _padded(rows: Floats) -> Floats:
    """To a power of 2, so that the folds and later data sets share one compiled program."""
    size = max(_FEWEST_ROWS, 1 << (rows.shape[-1] - 1).bit_length())
    found = np.empty((*rows.shape[:-1], size))
    found[..., : rows.shape[-1]], found[..., rows.shape[-1] :] = (
        rows,
        rows[..., :1] if rows.size else 0,
    )
    return found
