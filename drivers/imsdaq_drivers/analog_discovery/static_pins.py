"""The static outputs: the start line to the mass spectrometer, with every other pin let go."""

from typing import Any

from imsdaq_drivers.analog_discovery.settings import StartLine


def drive_start_line(device: Any, line: StartLine | None, *, active: bool) -> None:
    # Static I/O wins over the pattern generator unless both its enable and output bits are 0.
    bit = 1 << line.pin if line else 0
    device.digitalIO.outputSet(bit if line and (line.active == "high") == active else 0)
    device.digitalIO.outputEnableSet(bit)
    device.digitalIO.configure()
