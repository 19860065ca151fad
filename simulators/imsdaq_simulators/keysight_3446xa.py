"""A Keysight 34465A that is as accurate as the bench file says."""

from imsdaq_simulators.scpi_meter import ScpiMeterSimulator


class Keysight3446xaSimulator(ScpiMeterSimulator):
    reply_end = "\n"
    impedance_header = "VOLT:IMP:AUTO"
    auto_zero_header = "VOLT:ZERO:AUTO"

    def identity(self) -> str:
        return f"Keysight Technologies,34465A,{self.serial_number},A.02.14-02.40-02.14-00.49-03-01"

    def limits_percent(self, range_V: float) -> tuple[float, float]:
        stated = self.placement.settings
        offset_of_range = (stated.get("offset_accuracy_V") or 0.0) / stated.get("range_V", range_V)
        return 100 * (stated.get("reading_accuracy") or 0.0), 100 * offset_of_range
