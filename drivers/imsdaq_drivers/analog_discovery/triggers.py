"""Where a shot's start comes from."""

from typing import Any, NamedTuple

from pydwf import DwfTriggerSlope, DwfTriggerSource

from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings


class Edge(NamedTuple):
    source: Any
    slope: Any = DwfTriggerSlope.Rise


AT_ONCE = Edge(DwfTriggerSource.None_)


def external_edge(settings: AnalogDiscoverySettings) -> Edge:
    return Edge(
        DwfTriggerSource.External1 if settings.trigger_input == 1 else DwfTriggerSource.External2,
        DwfTriggerSlope.Rise if settings.trigger_edge == "rising" else DwfTriggerSlope.Fall,
    )
