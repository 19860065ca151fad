"""An Inficon CDG set to Torr, of the smallest decade that holds the bench's pressure."""

import math
import struct

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_PASCAL_PER_TORR = 101325 / 760


class InficonCdgSimulator(WireSimulator):
    fault_kinds = ("overload", "gauge_error", "cold", "zeroing")
    reply_end = ""
    chatter_interval_s = 0.001  # 20 ms on the real one; this is real time, which a fast clock cannot shorten

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self._decade = math.ceil(math.log10(1.1 * bench.design.pressure_Pa / _PASCAL_PER_TORR))
        self._lasting: set[str] = set()

    def respond(self, command: str) -> str | None:
        """It answers nothing but by its stream."""
        return None

    def chatter(self) -> str | None:
        # Frames go unread, so a fault that struck only one of them would pass unseen.
        self._lasting |= {kind for kind in self.fault_kinds if self.strikes(kind)}
        stated, full_scale_Torr = self.placement.settings, 10.0**self._decade
        torr = self.bench.room_pressure_Pa() / _PASCAL_PER_TORR
        torr *= 1 + self.error_within("gain", stated.get("reading_accuracy") or 0.0)
        torr += self.error_within(
            "zero", max(0.0, (stated.get("offset_accuracy_Torr") or 0.0) - full_scale_Torr / 64e3)
        )
        count = 32767 if "overload" in self._lasting else min(32767, round(32000 * torr / full_scale_Torr))
        heated = bool(stated.get("heated"))
        status = 0b0001_0000 | 0b0110 * ("zeroing" in self._lasting) | 128 * (heated and "cold" not in self._lasting)
        errors = 0b0000_1000 | 128 * ("gauge_error" in self._lasting)  # set point 1 is on, which is no error
        body = struct.pack(">BBBhBB", 3 if heated else 2, status, errors, count, 20, self._decade + 3)
        return (b"\x07" + body + bytes([sum(body) & 255])).decode("latin-1")
