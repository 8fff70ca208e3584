"""The PoSI constant of Berk et al. (2013): a bound on every t statistic of every submodel."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.threads import one_blas_thread, usable_cores

MOST_WORK = 5e8  # statistics times the rank of X: all the submodels of 21 features

_WORK_BUDGET = 4e11
_BATCH_ENTRIES = 2**19
_PRODUCT_ENTRIES = 2**17  # a block of products stays in the cache until its maximum is taken


def statistic_count(p: int, max_size: int) -> int:
    return sum(size * math.comb(p, size) for size in range(1, max_size + 1))


def direction_count(statistics: int, rank: int) -> int:
    return int(np.clip(_WORK_BUDGET / (statistics * rank), 1000, 20_000))


def radial_tail(radius: Floats, rank: int, freedom: float) -> Floats:
    """The chance that a standard normal vector, over the estimate of sigma, is this long."""
    if np.isinf(freedom):
        return special.chdtrc(rank, radius**2)
    return special.fdtrc(rank, freedom, radius**2 / rank)


def constant_for(largest: Floats, rank: int, freedom: float, alpha: float) -> tuple[float, float]:
    """The constant and its Monte Carlo error. A `largest` cosine of 1 gives Scheffe's constant."""

    def tails(constant: float) -> Floats:
        return radial_tail(constant / largest, rank, freedom)

    constant = math.exp(optimize.brentq(lambda v: tails(math.exp(v)).mean() - alpha, -40, 40))
    density = (tails(0.999 * constant) - tails(1.001 * constant)).mean() / (0.002 * constant)
    return constant, float(tails(constant).std() / np.sqrt(len(largest)) / density)


def largest_cosines(columns: Floats, max_size: int, seed: int, progress: bool) -> Floats:
    """The largest statistic for noise of length 1, in each of many random directions.

    `columns` have length 1, on a basis of their span. The noise's own length is integrated
    exactly, which removes most of the Monte Carlo error.
    """
    return _largest_cosines(columns.tobytes(), len(columns), max_size, seed, progress)


@lru_cache(maxsize=4)  # it depends on neither y nor alpha, and a study asks for it many times
def _largest_cosines(data: bytes, rank: int, max_size: int, seed: int, progress: bool) -> Floats:
    rows = np.frombuffer(data).reshape(rank, -1).T
    total = statistic_count(len(rows), max_size)
    noise = np.random.default_rng(seed).standard_normal((rank, direction_count(total, rank)))
    directions = (noise / np.linalg.norm(noise, axis=0)).astype(np.float32)
    shares = [np.ascontiguousarray(part) for part in np.array_split(directions, usable_cores(), 1)]
    largest = np.zeros(directions.shape[1])
    with (
        one_blas_thread(),
        ThreadPoolExecutor(len(shares)) as pool,
        progress_bar("PoSI constant", total, progress) as bar,
    ):
        for vectors in _adjusted_features(rows[None], np.array([-1]), max_size):
            found = pool.map(_largest_products, [vectors] * len(shares), shares)
            largest = np.maximum(largest, np.concatenate(list(found)))
            bar.update(len(vectors))
    return largest


def _adjusted_features(residuals: Floats, last: Ints, room: int) -> Iterator[Floats]:
    """Every feature adjusted for every set of fewer than `room` others, as rows of length 1.

    `residuals` runs over (set, feature, coordinate), and `last` is each set's highest member.
    """
    lengths = np.sqrt(np.einsum("ijk,ijk->ij", residuals, residuals))
    alive = lengths > 1e-7
    yield (residuals[alive] / lengths[alive, None]).astype(np.float32)
    if room == 1:
        return
    parents, added = np.nonzero(alive & (np.arange(lengths.shape[1]) > last[:, None]))
    size = max(1, _BATCH_ENTRIES // residuals[0].size)
    for first in range(0, len(parents), size):
        parent, member = parents[first : first + size], added[first : first + size]
        unit = residuals[parent, member] / lengths[parent, member, None]
        children = residuals[parent]
        children -= (children @ unit[..., None]) * unit[:, None]
        yield from _adjusted_features(children, member, room - 1)


def _largest_products(vectors: Floats, directions: Floats) -> Floats:
    largest = np.zeros(directions.shape[1], dtype=np.float32)
    step = max(64, _PRODUCT_ENTRIES // directions.shape[1])
    for first in range(0, len(vectors), step):
        products = vectors[first : first + step] @ directions
        np.maximum(largest, np.abs(products, out=products).max(axis=0), out=largest)
    return largest
