"""An Omega iBTHX that is as accurate as the bench file says."""

from imsdaq_simulators.server import WireSimulator


class OmegaIbthxSimulator(WireSimulator):
    fault_kinds = ("overload",)
    reply_end = "\r"
    latency_s = 0.05

    def respond(self, command: str) -> str | None:
        # The limits include rounding to the last digit.
        stated = self.placement.settings
        limit_Pa = max(0.0, (stated.get("pressure_accuracy_Torr") or 0.0) * 133.322 - 5)
        limit_K = max(0.0, (stated.get("temperature_accuracy_K") or 0.0) - 0.05)
        pascal = self.bench.room_pressure_Pa() + self.error_within("P", limit_Pa)
        celsius = self.bench.room_temperature_K() - 273.15 + self.error_within("T", limit_K)
        values = {
            "*SRTC": celsius,
            "*SRTF": 32 + 1.8 * celsius,
            "*SRHb": pascal / 100,
            "*SRHm": pascal / 133.322,
            "*SRHi": pascal / 3386.39,
            "*SRH2": 38.3,
        }
        if command not in values or self.strikes("overload"):
            return "ERROR!"
        return f"{values[command]:05.1f}"
