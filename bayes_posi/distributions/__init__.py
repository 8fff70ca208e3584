"""NumPyro constraints and distributions, and the probabilities behind them."""

import sys
from importlib import import_module


def _reattach_numpyro() -> None:
    """ArviZ 1.x imports NumPyro lazily. If `numpyro.distributions` is what wakes it, that package
    runs twice and forgets its submodules, and `numpyro.factor` then fails."""
    package = import_module("numpyro.distributions")
    for name, module in list(sys.modules.items()):
        parent, _, child = name.rpartition(".")
        if parent == package.__name__ and not hasattr(package, child):
            setattr(package, child, module)


_reattach_numpyro()
