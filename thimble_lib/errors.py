"""The two ways a call can fail."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause; the command exits with status 2."""


class RunError(RuntimeError):
    """The input was fine but the run could not finish. The command exits with status 1."""
