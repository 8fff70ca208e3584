import jax
import matplotlib as mpl
import pytest
from threadpoolctl import threadpool_limits

mpl.use("Agg")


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
