"""The checks that each visit to a field must pass, and what happens when repeating does not help."""

from collections.abc import Iterator, Sequence
from typing import Literal

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import PRESSURE, SUPPLY_VOLTAGE, TEMPERATURE, Reading
from imsdaq.sequences.method import Checks
from imsdaq.settings.bench import VOLTAGE_ROLES
from imsdaq_drivers.roles import flicker_V

WHEN_REPEATS_FAIL: dict[str, Literal["leave out", "stop"]] = {
    "supply": "stop",
    "gate voltage": "stop",
    "frozen meter": "stop",
    "unsteady voltage": "stop",
    "stale": "stop",
    "no signal": "stop",
    "inverted": "stop",
    "clipping": "leave out",
    "gas drift": "leave out",
}
_DIFFERENT_SET_POINT = 1e-3


class Health:
    def __init__(self, instruments: Instruments, checks: Checks) -> None:
        self._instruments = instruments
        self._checks = checks
        self._last_reading: dict[str, tuple[float, float]] = {}
        self._last_value: dict[str, float] = {}
        self._moved_s: dict[str, float] = {}
        self._frozen: set[str] = set()

    def problems(self, set_V: float, readings: Sequence[Reading]) -> dict[str, str]:
        """For all readings of one attempt so far."""
        values: dict[str, list[float]] = {}
        for reading in readings:
            values.setdefault(reading.channel, []).append(reading.value)
        return dict((*self._supply(set_V, values), *self._gates(set_V, values), *self._gas(values)))

    def frozen_gauges(self, readings: Sequence[Reading]) -> str | None:
        """A message the first time that an instrument's readings stand still too long. A calm room looks the same."""
        for reading in readings:
            if reading.channel.startswith((PRESSURE, TEMPERATURE)):
                is_pressure = reading.channel == PRESSURE
                name = (self._instruments.pressure_gauge if is_pressure else self._instruments.thermometer).name
                if self._last_value.get(reading.channel) != reading.value:
                    self._last_value[reading.channel], self._moved_s[name] = reading.value, reading.time_s
                still_s = reading.time_s - self._moved_s[name]
                if still_s > self._checks.frozen_after_s and name not in self._frozen:
                    self._frozen.add(name)
                    return f"The readings of {name} did not move for {still_s / 60:.0f} min. Check that it is live."
        return None

    def _supply(self, set_V: float, values: dict[str, list[float]]) -> Iterator[tuple[str, str]]:
        supply = self._instruments.supply
        outputs_V = values.get(SUPPLY_VOLTAGE, [set_V])
        accuracy = supply.accuracy().get("voltage")
        slack_V = max(2 * accuracy.absolute if accuracy else 0.0, flicker_V(supply))
        worst_V = max(outputs_V, key=lambda output_V: abs(output_V - set_V))
        if abs(worst_V - set_V) > self._checks.supply_tolerance * abs(set_V) + slack_V:
            yield "supply", f"{supply.name} gives {worst_V:.0f} V when set to {set_V:.0f} V. Look for a leak."
        elif max(outputs_V) - min(outputs_V) > self._checks.voltage_drift * abs(set_V) + slack_V:
            yield (
                "unsteady voltage",
                f"{supply.name} moved by {max(outputs_V) - min(outputs_V):.0f} V within a field.",
            )

    def _gates(self, set_V: float, values: dict[str, list[float]]) -> Iterator[tuple[str, str]]:
        for gate, meter in self._instruments.meters.items():
            if not (read_V := values.get(channel := VOLTAGE_ROLES[gate])):
                continue
            expected_V = self._instruments.reading_per_volt[gate] * set_V
            worst_V = max(read_V, key=lambda each_V: abs(each_V - expected_V))
            earlier_set_V, earlier_V = self._last_reading.get(channel, (set_V, 0.0))
            flicker = flicker_V(meter) / abs(expected_V)
            if earlier_V in read_V and abs(earlier_set_V / set_V - 1) > _DIFFERENT_SET_POINT + flicker:
                yield (
                    "frozen meter",
                    f"{meter.name} still reads {earlier_V:g} V at another field. Is it on hold?",
                )
                continue
            self._last_reading[channel] = (set_V, read_V[-1])
            if abs(worst_V / expected_V - 1) > self._checks.divider_tolerance:
                yield (
                    "gate voltage",
                    f"{meter.name} reads {worst_V:.4g} V at gate {gate}, where {expected_V:.4g} V is expected. "
                    "Check the probe's contact and ratio, and the divider's resistances.",
                )
            elif (drift := (max(read_V) - min(read_V)) / abs(expected_V)) > self._checks.voltage_drift + flicker:
                yield "unsteady voltage", f"Gate {gate}'s voltage moved by {drift:.2%} within a field."

    def _gas(self, values: dict[str, list[float]]) -> Iterator[tuple[str, str]]:
        for channel, read in values.items():
            is_gas = channel.startswith((PRESSURE, TEMPERATURE))
            if is_gas and (drift := max(read) / min(read) - 1) > self._checks.gas_drift:
                yield (
                    "gas drift",
                    f"The {channel} moved by {drift:.2%} within a field. Shield the tube from draughts.",
                )
