"""What all high-voltage supplies share: their settings, their limits and the software ramp."""

import math
from collections.abc import Iterator

from pydantic import Field

from imsdaq_drivers.context import Clock
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.quantities import SettingsModel, Volts
from imsdaq_drivers.roles import HighVoltageSupply, Polarity

RAMP_INTERVAL_S = 0.2


class SupplySettings(SettingsModel):
    polarity: Polarity = Field(description="Sign of the output, and so of the ions.")
    limit_V: Volts = Field(description="The output is never set beyond this magnitude.")


class StatedRating:
    """For a supply whose polarity and limit are what the bench file says."""

    settings: SupplySettings

    @property
    def polarity(self) -> Polarity:
        return self.settings.polarity

    @property
    def limit_V(self) -> float:
        return self.settings.limit_V


class LoweredLimit(StatedRating):
    """For a supply that is also a `LimitedSupply`."""

    _lowered_V = math.inf

    def lower_limit(self, limit_V: float) -> None:
        if not limit_V >= 0:
            raise ValueError(f"A limit is a magnitude, so it cannot be {limit_V:g} V.")
        self._lowered_V = min(self._lowered_V, limit_V)

    @property
    def allowed_V(self) -> float:
        return min(self.limit_V, self._lowered_V)


def sign_of(polarity: Polarity) -> int:
    return 1 if polarity == "positive" else -1


def require_within_limits(supply: HighVoltageSupply, set_V: float) -> None:
    limit_V = supply.allowed_V if isinstance(supply, LoweredLimit) else supply.limit_V
    if not 0 <= set_V * sign_of(supply.polarity) <= limit_V:
        raise InstrumentError(
            f"{supply.name}: {set_V:g} V is outside this {supply.polarity} supply's limit of {limit_V:g} V."
        )


def ramp(supply: HighVoltageSupply, clock: Clock, from_V: float, to_V: float) -> Iterator[float]:
    """Step the set point, yielding each one so that the caller can look for trips or stop."""
    require_within_limits(supply, to_V)
    rate = supply.ramp_V_per_s
    count = max(1, math.ceil(abs(to_V - from_V) / (rate * RAMP_INTERVAL_S))) if rate else 1
    for step in range(1, count + 1):
        due_s = clock.now_s() + (RAMP_INTERVAL_S if rate else 0.0)
        set_V = to_V if step == count else from_V + (to_V - from_V) * step / count
        supply.set_voltage(set_V)
        yield set_V
        clock.sleep(due_s - clock.now_s())
