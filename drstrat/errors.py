"""The errors that a user can mend. The command prints these as one message, with no traceback."""


class DrstratError(ValueError):
    """Bad input. The message names the cause and the way out."""


class FileError(DrstratError):
    """A file cannot be read as what it should be."""


class PluginError(DrstratError):
    """A plug-in broke its contract."""


LONGEST_CAUSE = 300  # characters


def describe_failure(error: Exception) -> str:
    """One short clause on what a plug-in or a library raised."""
    text = " ".join(str(error).split()).rstrip(".")[:LONGEST_CAUSE]
    return text if isinstance(error, PluginError) else f"{type(error).__name__}: {text}".rstrip(": ")
