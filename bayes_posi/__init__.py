"""Confidence intervals and joint confidence sets after lasso selection.

The names in `__all__` are the public API; the subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_posi.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from bayes_posi.distributions.augmented import AugmentedEstimator
    from bayes_posi.distributions.constraints import FeasibleSet
    from bayes_posi.distributions.ellipsoid import MeanSet
    from bayes_posi.distributions.mean_sets import mean_set
    from bayes_posi.distributions.selective import SelectiveLikelihood
    from bayes_posi.kernels.mcmc import AugmentedMH, AugmentedNUTS
    from bayes_posi.methods.conservative import conservative
    from bayes_posi.methods.plug_in import plug_in
    from bayes_posi.methods.posterior import posterior, selective_mle
    from bayes_posi.methods.predictive import predictive, randomization_model
    from bayes_posi.methods.randomized import randomized
    from bayes_posi.results.diagnosis import Diagnosis
    from bayes_posi.results.regions import Region
    from bayes_posi.results.result import Result, load
    from bayes_posi.selection.lasso import lasso
    from bayes_posi.selection.selection import Selection

__version__ = "0.1.0"

__all__ = [
    "AugmentedEstimator",
    "AugmentedMH",
    "AugmentedNUTS",
    "ConvergenceWarning",
    "Diagnosis",
    "FeasibleSet",
    "InputError",
    "MeanSet",
    "Region",
    "Result",
    "Selection",
    "SelectiveLikelihood",
    "conservative",
    "lasso",
    "load",
    "mean_set",
    "plug_in",
    "posterior",
    "predictive",
    "randomization_model",
    "randomized",
    "selective_mle",
]

# Loaded on first use: JAX and scikit-learn take seconds to import, and `--help` must not wait.
_MODULE_OF = {
    "AugmentedEstimator": "distributions.augmented",
    "AugmentedMH": "kernels.mcmc",
    "AugmentedNUTS": "kernels.mcmc",
    "Diagnosis": "results.diagnosis",
    "FeasibleSet": "distributions.constraints",
    "MeanSet": "distributions.ellipsoid",
    "Region": "results.regions",
    "Result": "results.result",
    "Selection": "selection.selection",
    "SelectiveLikelihood": "distributions.selective",
    "conservative": "methods.conservative",
    "lasso": "selection.lasso",
    "load": "results.result",
    "mean_set": "distributions.mean_sets",
    "plug_in": "methods.plug_in",
    "posterior": "methods.posterior",
    "predictive": "methods.predictive",
    "randomization_model": "methods.predictive",
    "randomized": "methods.randomized",
    "selective_mle": "methods.posterior",
}

if not TYPE_CHECKING:  # a type checker should still flag a mistyped name

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
