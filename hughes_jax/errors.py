"""The exceptions and the warning that the package raises."""


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place, the cause and the cure."""


class SolveError(RuntimeError):
    """A computation did not finish, so there is no number to report."""


class HughesWarning(UserWarning):
    """A result was computed but deserves a second look."""
