"""Which files and instruments a result came from."""

from collections.abc import Iterable, Mapping

from imsdaq.core.notices import Source
from imsdaq.reporting.content import TableBlock, table
from imsdaq_drivers.roles import Identity


def make_and_model(identity: Identity) -> str:
    return f"{identity.maker} {identity.model}".strip()


def files_table(sources: Iterable[Source]) -> TableBlock | None:
    return table({"File": "t", "SHA-256": "c"}, ((each.name, each.sha256) for each in dict.fromkeys(sources)))


def instruments_table(
    identities: Mapping[str, Identity], accuracies: Mapping[str, str] | None = None
) -> TableBlock | None:
    return table(
        dict.fromkeys(("Instrument", "Make and model", "Serial number", "Firmware", "Limits of error"), "t"),
        (
            (name, make_and_model(each), each.serial, each.firmware, (accuracies or {}).get(name))
            for name, each in identities.items()
        ),
    )
