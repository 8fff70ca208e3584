"""The package's error and warning types."""


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the mend."""


class ConvergenceWarning(UserWarning):
    """The draws behind a result cannot be trusted yet. The message names the mend."""
