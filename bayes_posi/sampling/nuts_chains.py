"""Chains of NumPyro's NUTS, in stretches so short that Ctrl-C stops them.

`numpyro.infer.MCMC` compiles again for every data set, and runs a chain as one call that cannot be
interrupted. A `Program` takes the data as arguments, and can be kept.
"""

import inspect
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import NUTS

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.threads import one_blas_thread, usable_cores

Variables = dict[str, np.ndarray]

_STRETCH = 20
_POLL_SECONDS = 0.1
_RUN_ONCE = {"xla_backend_optimization_level": 0}
_NOT_OPTIONS = ("model", "potential_fn", "kinetic_fn")


class Lengths(NamedTuple):
    chains: int
    warmup: int
    draws: int


def checked_options(options: Any) -> dict[str, Any]:
    """Keyword arguments for `NUTS`."""
    if not isinstance(options, Mapping | None):
        raise InputError(f'nuts must be a dict, such as {{"max_tree_depth": 12}}; got {options!r}.')
    options, known = dict(options or {}), inspect.signature(NUTS).parameters
    for name in options:
        checks.choice("An option of NUTS", name, [k for k in known if k not in _NOT_OPTIONS])
    target = checks.positive("target_accept_prob", options.get("target_accept_prob", 0.5))
    if target >= 1:
        raise InputError(f"target_accept_prob must be below 1; got {target:g}.")
    checks.positive("step_size", options.get("step_size", 1.0))
    for depth in np.ravel(np.array(options.get("max_tree_depth", 1), dtype=object)):
        checks.count("max_tree_depth", depth, 1)
    return options


class Program:
    """NUTS on `model`. What the model reads beside its arguments is fixed at the first run."""

    def __init__(self, model: Callable[..., None], warmup: int, options: Mapping[str, Any]) -> None:
        self._kernel, self._warmup = NUTS(model, **options), warmup
        self._lock = threading.Lock()
        self._compiled: tuple[Any, Any] | None = None

    def run(
        self, key: Array, arguments: tuple[Any, ...], chains: int, draws: int, progress: bool
    ) -> tuple[Variables, Variables]:
        """The sites and the sampler's statistics, over (chain, draw, ...)."""
        stop, total = threading.Event(), self._warmup + draws
        stretches, arguments = -(-total // _STRETCH), jax.device_put(arguments)

        def chain(key: Array) -> Any:
            with jax.enable_x64(True):  # the setting is local to a thread
                start, advance = self._compile(key, arguments, stop)
                state = start(key, arguments)
                parts: list[Any] = []
                while len(parts) < stretches and not stop.is_set():
                    state, part = advance(state, arguments)
                    parts.append(jax.device_get(part))
                    bar.update()
            return jax.tree.map(lambda *each: np.concatenate(each)[self._warmup : total], *parts)

        pool = ThreadPoolExecutor(usable_cores())
        with (
            one_blas_thread(),
            progress_bar("Sampling the posterior", chains * stretches, progress) as bar,
        ):
            try:
                futures = [pool.submit(chain, key) for key in jax.random.split(key, chains)]
                while wait(futures, _POLL_SECONDS).not_done:
                    pass  # Windows delivers Ctrl-C only between waits
                return jax.tree.map(lambda *each: np.stack(each), *(f.result() for f in futures))
            finally:
                stop.set()
                pool.shutdown(wait=False, cancel_futures=True)

    def _compile(self, key: Array, arguments: Any, stop: threading.Event) -> tuple[Any, Any]:
        def unless_stopped(step: Callable[..., Any], *inputs: Any) -> Any:
            if stop.is_set():
                raise InterruptedError
            return step(*inputs)

        with self._lock:
            if self._compiled is None:
                start = unless_stopped(jax.jit(self._start).lower, key, arguments)
                advance = unless_stopped(jax.jit(self._advance).lower, start.out_info, arguments)
                self._compiled = (
                    unless_stopped(start.compile, _quick_compilation() | _RUN_ONCE),
                    unless_stopped(advance.compile, _quick_compilation()),
                )
            return self._compiled

    def _start(self, key: Array, arguments: tuple[Any, ...]) -> Any:
        return self._kernel.init(key, self._warmup, None, arguments, {})

    def _advance(self, state: Any, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        def step(state: Any, _: None) -> tuple[Any, Any]:
            state = self._kernel.sample(state, arguments, {})
            stats = {
                "acceptance_rate": state.accept_prob,
                "diverging": state.diverging,
                "energy": state.energy,
                "lp": -state.potential_energy,
                "n_steps": state.num_steps,
                "step_size": state.adapt_state.step_size,
                "tree_depth": jnp.frexp(1.0 * state.num_steps)[1],
            }
            return state, (state.z, stats)

        state, (positions, stats) = lax.scan(step, state, length=_STRETCH)
        # Not vmap: JAX's batched LAPACK calls deadlock when every core is running one.
        return state, (lax.map(self._kernel.postprocess_fn(arguments, {}), positions), stats)


@cache
def _quick_compilation() -> dict[str, Any]:
    """XLA's older code generator, where it still exists, takes half the time and is no slower."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
