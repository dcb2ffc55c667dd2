"""The errors that bad input raises. Commands print these without a traceback."""

from typing import NamedTuple


class KarmaError(Exception):
    """The base of every error that names a cause the user can put right."""


class SettingError(KarmaError, ValueError):
    """A parameter or option has a value that cannot be used."""


class InputError(KarmaError, ValueError):
    """A file, message or collection cannot be read."""


class InvalidWindowError(InputError):
    """A window cannot be modelled. Nothing was learned from the call that held it.

    `reason` is one of a few fixed phrases, fit for counting; the message adds the place.
    """

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class ModelFileError(KarmaError, ValueError):
    """A saved model is damaged, is not a model, or comes from a newer release."""


class Rejection(NamedTuple):
    """A window that was set aside: its position in the call, a fixed phrase, and the detail."""

    position: int
    reason: str
    message: str

    def error(self) -> InvalidWindowError:
        """The error for a call that may not set windows aside."""
        return InvalidWindowError(f"window {self.position}: {self.message}", self.reason)
