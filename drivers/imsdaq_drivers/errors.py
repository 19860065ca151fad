"""What can go wrong with an instrument. Each message names the instrument and the remedy."""


class InstrumentError(Exception):
    """An instrument refused a command or cannot do its job.

    A wired driver believes that only when it repeats, unless it is `certain`: no garbled byte could have caused it.
    """

    def __init__(self, *args: object, certain: bool = False) -> None:
        super().__init__(*args)
        self.certain = certain


class LinkError(InstrumentError):
    """An exchange failed or its reply made no sense. Trying again may help."""


class SetupError(InstrumentError):
    """The bench file does not match what is installed or plugged in. Trying again cannot help."""


class SupplyFault(InstrumentError):
    """The supply tripped or went off by itself. Only the operator may energise it again."""
