"""The simulator. It answers the driver's bytes from what is really so on the simulated bench."""

from imsdaq_simulators import WireSimulator


class AcmeBarometerSimulator(WireSimulator):
    fault_kinds = ("overload",)
    pascal_per_unit = 100.0  # it wakes up in hPa

    def respond(self, command: str) -> str | None:
        if command == "*IDN?":
            return f"ACME,PB1,{self.serial_number},1.0"
        if command == "UNIT TORR":
            self.pascal_per_unit = 133.322
            return "OK"
        if command == "P?":
            pascal = self.bench.room_pressure_Pa() + self.error_within("pressure", 30.0)
            return "OVER" if self.strikes("overload") else f"{pascal / self.pascal_per_unit:.2f}"
        if command == "T?":
            return f"{self.bench.room_temperature_K() + self.error_within('temperature', 0.2):.2f}"
        return "WHAT?"
