"""What can go wrong with an instrument. Each message names the instrument and the remedy."""


class InstrumentError(Exception):
    """An instrument refused a command or cannot do its job."""


class LinkError(InstrumentError):
    """An exchange failed or its reply made no sense. Trying again may help."""


class SetupError(InstrumentError):
    """The bench file does not match what is installed or plugged in. Trying again cannot help."""


class SupplyFault(InstrumentError):
    """The supply tripped or went off by itself. Only the operator may energise it again."""
