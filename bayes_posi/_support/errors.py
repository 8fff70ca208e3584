"""The package's error and warning types."""

import inspect


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the mend."""


class ConvergenceWarning(UserWarning):
    """The draws behind a result cannot be trusted yet. The message names the mend."""


def outside_the_package() -> int:
    """The `stacklevel` at which a warning points to the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("bayes_posi."):
        frame, level = frame.f_back, level + 1
    return level
