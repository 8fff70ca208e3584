"""Confidence intervals and joint confidence sets after lasso selection.

The names in `__all__` are the public API; the subpackages are private.
"""

import lazy_loader

__version__ = "0.2.0"

# Loaded on first use: JAX and scikit-learn take seconds to import, and `--help` must not wait.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
