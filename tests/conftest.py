import os
import warnings

import jax
import matplotlib as mpl
import pytest
from threadpoolctl import threadpool_limits

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.0 on import
    import arviz  # noqa: F401

mpl.use("Agg")
os.environ["BAYES_POSI_CACHE"] = "off"  # the command must not write to the user's own folder


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test ids, which must be the same on every worker.

    Gzip, xlsx and other archives hold the time at which they were made.
    """
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The workers take every core, and idle BLAS threads would spin on them."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def as_if_large(monkeypatch):
    """A call after which any X is handled as a huge one is: in place, and in many small pieces."""
    from bayes_posi.design import frames, limits, matrix, storage
    from bayes_posi.solvers import proximal_newton

    def start(mostly_zero=False, piece=10_000):
        monkeypatch.setattr(limits, "_SMALL", 0)
        monkeypatch.setattr(frames, "_MOST_IMPUTED", 0)
        monkeypatch.setattr(matrix, "_MOSTLY_ZERO", 1.0 * mostly_zero)
        for name in ("_MOST_DENSE", "_MOST_DENSE_IF_SPARSE"):
            monkeypatch.setattr(matrix, name, 0)
        monkeypatch.setattr(matrix, "_BLOCK_ENTRIES", piece)
        monkeypatch.setattr(storage, "_TILE_ENTRIES", piece)
        monkeypatch.setattr(storage, "_TILE_SIDE", 7)
        monkeypatch.setattr(proximal_newton, "_NEAREST", 10)

    return start
