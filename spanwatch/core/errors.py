"""Errors whose message is meant for the user. Anything else that escapes is a fault of Spanwatch."""


class SpanwatchError(Exception):
    """A failure with a cause that the user can act on."""


class InputError(SpanwatchError, ValueError):
    """Bad input. The message names the file, the place and the cause."""


class NotConfiguredError(InputError):
    """The bridge file does not allow this analysis. The message names the keys to add."""


class ModelError(SpanwatchError):
    """A finite-element model crashed, hung, has a mechanism or cannot be loaded here."""


class StoreError(SpanwatchError):
    """The data folder cannot be used: locked, damaged, or written by a newer release."""
