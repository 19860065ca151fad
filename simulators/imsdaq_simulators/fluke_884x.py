"""A Fluke 8846A."""

from imsdaq_simulators.scpi_meter import ScpiMeterSimulator

_ONE_YEAR_PERCENT = {
    0.1: (0.0037, 0.0035),
    1.0: (0.0025, 0.0007),
    10.0: (0.0024, 0.0005),
    100.0: (0.0038, 0.0006),
    1000.0: (0.0041, 0.001),
}


class Fluke884xSimulator(ScpiMeterSimulator):
    def identity(self) -> str:
        return f"FLUKE,8846A,{self.serial_number},08/02/10-11:53"

    def limits_percent(self, range_V: float) -> tuple[float, float]:
        return _ONE_YEAR_PERCENT[range_V]
