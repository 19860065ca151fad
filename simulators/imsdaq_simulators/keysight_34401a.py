"""A 34401A. The real one gives 0 as its serial number; this one says there that it is simulated."""

from imsdaq_simulators.scpi_meter import ScpiMeterSimulator

_ONE_YEAR_PPM = {0.1: (50, 35), 1.0: (40, 7), 10.0: (35, 5), 100.0: (45, 6), 1000.0: (45, 10)}


class Keysight34401aSimulator(ScpiMeterSimulator):
    def identity(self) -> str:
        return f"HEWLETT-PACKARD,34401A,{self.serial_number},11-5-2"

    def limits_percent(self, range_V: float) -> tuple[float, float]:
        of_reading, of_range = _ONE_YEAR_PPM[range_V]
        return of_reading / 1e4, of_range / 1e4
