"""An Analog Discovery 2: a stand-in for libdwf's C calls, beneath the real pydwf."""

from imsdaq_simulators.analog_discovery.device import AnalogDiscoverySimulator

__all__ = ["AnalogDiscoverySimulator"]
