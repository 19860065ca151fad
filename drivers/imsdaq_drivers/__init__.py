"""Instrument drivers. The names exported here are what a third party's driver builds on."""

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.quantities import Accuracy, SettingsModel, quantity_in
from imsdaq_drivers.roles import (
    Digitizer,
    GateGenerator,
    GateProgram,
    HighVoltageSupply,
    Hygrometer,
    Identity,
    PressureGauge,
    Pulse,
    Sampling,
    Shot,
    StartSignal,
    SupplyState,
    Thermometer,
    Voltmeter,
)
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number
from imsdaq_drivers.transport.ports import SerialFormat

__all__ = [
    "Accuracy",
    "Digitizer",
    "DriverContext",
    "GateGenerator",
    "GateProgram",
    "HighVoltageSupply",
    "Hygrometer",
    "Identity",
    "InstrumentError",
    "LinkError",
    "LinkSettings",
    "PressureGauge",
    "Pulse",
    "Sampling",
    "SerialFormat",
    "SettingsModel",
    "SetupError",
    "Shot",
    "StartSignal",
    "SupplyFault",
    "SupplyState",
    "Thermometer",
    "Voltmeter",
    "WiredInstrument",
    "quantity_in",
    "reply_number",
]
