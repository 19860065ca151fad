"""The cell's settings and the parameters to hold, from what was typed and what the files state."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence
from imsdaq.core.options import one_of, option_named, positive_option
from imsdaq.readers.waters import WatersSettings
from imsdaq.techniques.technique import CalibrateOptions
from imsdaq_calibration.twim.cell import PRESETS, Cell, Ramp
from imsdaq_calibration.twim.models import Model
from imsdaq_calibration.twim.motion import force_of
from imsdaq_calibration.twim.priors import scaled_a
from imsdaq_drivers.units import parse_number, parse_quantity, split_quantity

WAVES = {"wave_velocity": ("velocity_m_per_s", "m/s"), "wave_height": ("height_V", "V")}
_SIZES = {
    "pressure": ("pressure_mbar", "mbar"),
    "length": ("length_m", "m"),
    "wavelength": ("wavelength_m", "m"),
    "amplitude_factor": ("amplitude_factor", ""),
}
_NEEDED = {
    "velocity_m_per_s": '--wave-velocity "650 m/s"',
    "height_V": '--wave-height "30 V"',
    "pressure_mbar": '--pressure "3 mbar"',
}
_RAMP = re.compile(r"(.+?)\s*(?:\bto\b|->|\.\.|(?<=\d)\s*[-–])\s*(.+?)(?:\s+(?:in|over)\s+(.+))?", re.IGNORECASE)
_LARGEST_EDC, _MOST_PASSES = 10.0, 1000


@dataclass(frozen=True, kw_only=True)
class TwimOptions(CalibrateOptions):
    instrument: str | None = None
    acquisition: str | Path | None = None
    wave_velocity: str | None = None
    wave_height: str | None = None
    pressure: str | None = None
    length: str | None = None
    edc: float | str | None = None
    passes: int | None = None
    injection_time: str | None = None
    wavelength: str | None = None
    amplitude_factor: float | str | None = None
    waveform: str | None = None
    g: float | str | None = None
    a: float | str | None = None
    d: float | str | None = None
    t0: str | None = None
    accuracy: str | None = None
    u_reference: str | None = None


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def cell_from(
    options: TwimOptions, acquisition: WatersSettings | None, in_file: Mapping[str, str], evidence: Evidence
) -> Cell:
    """What was typed wins over the acquisition, that over the calibrants' file, and that over the preset.

    Its gas and temperature are still the preset's.
    """
    given = {name: value for name, value in vars(options).items() if value is not None}
    recorded = acquisition.settings if acquisition else {}
    values = {name: str(value) for name, value in {**in_file, **recorded, **given}.items()}
    instrument = one_of("--instrument", values.get("instrument", "synapt-g2"), list(PRESETS))
    if instrument == "cyclic" and "injection_time" not in values:
        raise InputError(
            'A cyclic instrument needs --injection-time, such as "10 ms": the part of each arrival time before the '
            'separation starts. Give "0 ms" if it is already subtracted.'
        )
    changes: dict[str, Any] = {}
    for name, (attribute, unit) in WAVES.items():
        if acquisition and name in acquisition.unusable and name not in given:
            message = f"{acquisition.path.name}: {acquisition.unusable[name]}. {flag(name)} can state it."
            evidence.note("conditions-unchecked", message, gravity="gap")
        elif name in values:
            changes[attribute] = ramp = ramp_from(name, values[name], unit)
            if ramp.duration_ms and name not in given:
                evidence.note(
                    "ramp-assumed",
                    f"The ramp was read as {values[name]}, and then held. The vendor does not document its timing; "
                    f"if it differs, state it with {flag(name)}.",
                )
    for name, (attribute, unit) in _SIZES.items():
        if name in values:
            changes[attribute] = positive_option(flag(name), values[name], unit).value
    if "edc" in values:
        changes["edc"] = edc_from(values["edc"])
    else:
        evidence.note(
            "edc-assumed",
            "Nothing gives the EDC delay coefficient, so the times are taken as already corrected. If they are not, "
            "CCS is off by a few tenths of a per cent: give --edc or --acquisition.",
            gravity="remark",
        )
    if "injection_time" in values:
        with option_named("--injection-time"):
            changes["injection_ms"] = parse_quantity(values["injection_time"], "ms")
            if changes["injection_ms"] < 0:
                raise ValueError("cannot be negative")
    if "passes" in values:
        if not (values["passes"].isdecimal() and 1 <= int(values["passes"]) <= _MOST_PASSES):
            raise InputError(f"--passes: must be a whole number from 1 to {_MOST_PASSES}.")
        changes["passes"] = int(values["passes"])
    if "waveform" in values:
        with option_named("--waveform"):
            parts = re.split(r"[\s;]+" if ";" in values["waveform"] else r"[\s,]+", values["waveform"].strip())
            changes |= {"waveform": tuple(map(parse_number, parts)), "characterised": False}
            force_of(changes["waveform"])
    return replace(PRESETS[instrument], **changes)


def ramp_from(name: str, text: str, unit: str) -> Ramp:
    """Such as "650 m/s" or "1000 to 400 m/s in 27.5 ms"."""
    if not (match := _RAMP.fullmatch(text.strip())):
        value = positive_option(flag(name), text, unit).value
        return Ramp(value, value)
    first, last, duration = match.groups()
    if duration is None:
        raise InputError(f'{flag(name)}: a ramp needs its duration, such as "{text.strip()} in 27.5 ms".')
    with option_named(flag(name)):
        first = first if split_quantity(first)[1] else f"{first} {split_quantity(last)[1]}"
    start, end = (positive_option(flag(name), each, unit).value for each in (first, last))
    return Ramp(start, end, positive_option(flag(name), duration, "ms").value if start != end else None)


def edc_from(text: str) -> float:
    with option_named("--edc"):
        if not 0 <= (edc := parse_number(text)) <= _LARGEST_EDC:
            raise ValueError(f"the EDC delay coefficient is a number near 1.4, not {text}")
    return edc


def missing_settings(cell: Cell) -> list[str]:
    """Those that every model but the power law needs, as examples to type."""
    return [example for attribute, example in _NEEDED.items() if getattr(cell, attribute) is None]


def require_usable(model: Model, acquisition: WatersSettings | None) -> None:
    if model.family != "power" and (missing := missing_settings(model.cell)):
        reasons = (
            "".join(f" In {acquisition.path.name} {why}." for why in acquisition.unusable.values())
            if acquisition
            else ""
        )
        raise InputError(
            f"The model {model.name} needs a wave setting that is missing. Give your own {' and '.join(missing)}, "
            f"or --acquisition with the .raw folder; or use --model power, which needs none.{reasons}"
        )
    if model.family == "blend" and model.cell.waveform:
        raise InputError("The blend holds for sine waves only. With --waveform use --model exact or exact-radial.")


def fixed_parameters(model: Model, options: TwimOptions) -> dict[str, float]:
    """From `g`, `a`, `d` and `t0`. "free" says the same as leaving one out."""
    typed = {"g": options.g, "a": options.a, "d": options.d, "t0": options.t0}
    given = {name: str(value).strip().lower() for name, value in typed.items() if value is not None}
    fixed: dict[str, float] = {}
    for name, text in given.items():
        if text == "free":
            continue
        if name != "t0" and (name not in model.names or (name == "d" and not model.radial)):
            raise InputError(f"--{name} means nothing to the model {model.name}. Leave it out.")
        with option_named(f"--{name}"):
            if name == "t0":
                fixed["t0_ms"] = parse_quantity(text, "ms")
            else:
                fixed[name] = value = scaled_a(model.cell) if (name, text) == ("a", "scaled") else parse_number(text)
                lowest, highest = (-10.0, 10.0) if name == "d" else (1e-6, 100.0)
                if not lowest <= value <= highest:
                    raise ValueError(f"must lie between {lowest:g} and {highest:g}")
    return fixed


def differences(cell: Cell, stated: Mapping[str, str]) -> list[str]:
    """Where another run's waves were not the calibration's."""
    found = []
    for name, (attribute, unit) in WAVES.items():
        if name in stated and (own := getattr(cell, attribute)):
            other = ramp_from(name, stated[name], unit)
            pairs = zip(vars(own).values(), vars(other).values(), strict=True)
            if not all(math.isclose(one or 0, two or 0, rel_tol=0.005) for one, two in pairs):
                found.append(f"a {name.replace('_', ' ')} of {stated[name]}, not {described(own, unit)}")
    return found


def described(ramp: Ramp, unit: str) -> str:
    if ramp.duration_ms is None:
        return f"{ramp.start:g} {unit}"
    return f"{ramp.start:g} to {ramp.end:g} {unit} in {ramp.duration_ms:g} ms"


def summary_of(cell: Cell) -> str:
    waves = [described(ramp, unit) for attribute, unit in WAVES.values() if (ramp := getattr(cell, attribute))]
    pressure = [f"{cell.pressure_mbar:g} mbar"] if cell.pressure_mbar else []
    cyclic = [f"{cell.passes} passes"] if cell.passes > 1 else []
    cyclic += [f"injection {cell.injection_ms:g} ms"] if cell.injection_ms else []
    return ", ".join([*waves, *pressure, f"length {cell.length_m:g} m", *cyclic, f"EDC {cell.edc:g}"])
