"""The errors a user can mend. Each message names the place and the remedy."""


class StreambopeError(Exception):
    """The base of every error that is reported as a sentence."""

    exit_code = 1


class InputError(StreambopeError, ValueError):
    """The log, or a file that goes with it, cannot be used."""


class StateError(StreambopeError):
    """A state file cannot be read, written, resumed or merged."""


class UsageError(StreambopeError, ValueError):
    """The options make no sense, whatever the log holds."""

    exit_code = 2
