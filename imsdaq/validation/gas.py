"""Whether the gauges read what the bench file calls usual, and what mistake would explain it if not."""

from imsdaq.acquisition.instruments import Instruments
from imsdaq.validation.sheet import Item, Sheet
from imsdaq_calibration.mobility import STANDARD_PRESSURE_TORR, STANDARD_TEMPERATURE_K
from imsdaq_drivers.units import convert

_WEATHER = 0.05
_ROOM_SWING_K = 10.0
_LARGEST_SPREAD_K = 3.0
_AT_SEA_LEVEL = 0.03
_GAUGE_UNITS = ("Torr", "hPa", "kPa", "Pa", "psi", "inHg")


def judge_pressure(instruments: Instruments, sheet: Sheet, item: Item) -> None:
    usual_Torr = instruments.bench.tube.usual_pressure_Torr.value
    read_Torr = instruments.pressure_gauge.read_pressure_Torr()
    limits_Torr = (usual_Torr * (1 - _WEATHER), usual_Torr * (1 + _WEATHER))
    cause = f"{_pressure_mistake(read_Torr, usual_Torr)} If the reading is right, correct tube.usual_pressure."
    sheet.within(item, read_Torr, limits_Torr, "Torr", cause)


def _pressure_mistake(read_Torr: float, usual_Torr: float) -> str:
    mix_ups = [
        f"{meant} taken as {taken}"
        for meant in _GAUGE_UNITS
        for taken in _GAUGE_UNITS
        if abs(convert(convert(read_Torr, "Torr", taken), meant, "Torr") / usual_Torr - 1) < _WEATHER
    ]
    if mix_ups:
        return f"The gauge seems to be in the wrong unit: this fits a number in {mix_ups[0]}. Check its unit setting."
    if usual_Torr < read_Torr and abs(read_Torr / STANDARD_PRESSURE_TORR - 1) < _AT_SEA_LEVEL:
        return "The gauge seems to give the pressure reduced to sea level. Set its height to zero."
    return "Check that the gauge reads absolute pressure, and that its port is open to the tube."


def judge_temperatures(instruments: Instruments, sheet: Sheet, item: Item) -> None:
    usual_K = instruments.bench.tube.usual_temperature_K.value
    read_K = instruments.thermometer.read_temperatures_K()
    if (spread_K := max(read_K) - min(read_K)) > _LARGEST_SPREAD_K:
        cause = "The sensors disagree. Let a heated tube settle, and check each sensor's mounting and curve."
        sheet.within(item, spread_K, (None, _LARGEST_SPREAD_K), "K", cause, "between the sensors")
        return
    mean_K = sum(read_K) / len(read_K)
    cause = f"{_temperature_mistake(mean_K, usual_K)} If the reading is right, correct tube.usual_temperature."
    sheet.within(item, mean_K, (usual_K - _ROOM_SWING_K, usual_K + _ROOM_SWING_K), "K", cause)


def _temperature_mistake(read_K: float, usual_K: float) -> str:
    celsius = read_K - STANDARD_TEMPERATURE_K
    mix_ups = {
        "°F taken as °C": (celsius - 32) / 1.8 + STANDARD_TEMPERATURE_K,
        "°C taken as °F": celsius * 1.8 + 32 + STANDARD_TEMPERATURE_K,
        "°C taken as K": read_K + STANDARD_TEMPERATURE_K,
        "K taken as °C": celsius,
    }
    for mix_up, meant_K in mix_ups.items():
        if abs(meant_K - usual_K) < _ROOM_SWING_K / 2:
            return f"The thermometer may be in the wrong unit: this fits a number in {mix_up}. Check its unit setting."
    return "Check that the sensor is in the drift gas, and that its type is set correctly."
