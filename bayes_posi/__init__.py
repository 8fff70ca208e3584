"""Confidence intervals and joint confidence sets after lasso selection.

The names in `__all__` are the public API; the subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_posi.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from bayes_posi.distributions.augmented import AugmentedEstimator
    from bayes_posi.distributions.constraints import FeasibleSet
    from bayes_posi.kernels.augmented_mh import AugmentedMH
    from bayes_posi.methods.randomized import randomized
    from bayes_posi.results.regions import Region
    from bayes_posi.results.result import Result
    from bayes_posi.selection.lasso import lasso
    from bayes_posi.selection.selection import Selection

__version__ = "0.1.0"

__all__ = [
    "AugmentedEstimator",
    "AugmentedMH",
    "ConvergenceWarning",
    "FeasibleSet",
    "InputError",
    "Region",
    "Result",
    "Selection",
    "lasso",
    "randomized",
]

# Loaded on first use: JAX and scikit-learn take seconds to import, and `--help` must not wait.
_MODULE_OF = {
    "AugmentedEstimator": "distributions.augmented",
    "AugmentedMH": "kernels.augmented_mh",
    "FeasibleSet": "distributions.constraints",
    "Region": "results.regions",
    "Result": "results.result",
    "Selection": "selection.selection",
    "lasso": "selection.lasso",
    "randomized": "methods.randomized",
}

if not TYPE_CHECKING:  # a type checker should still flag a mistyped name

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
