"""The one error of this package."""


class DataError(ValueError):
    """The data cannot give the result that was asked for. The message says why and what would help."""
