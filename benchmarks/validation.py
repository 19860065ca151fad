"""Whether `validate` passes every shipped bench, and names the cause of each planted fault."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks import guided_checks
from benchmarks.benches import NAYLOR_K0, edited
from imsdaq.jobs.validate import validate
from imsdaq.settings.files import shipped_configs
from imsdaq.storage.validation_file import Stage, Validation

_SEEDS = 40
_ALWAYS = 10**9


@dataclass(frozen=True)
class Planted:
    kind: str
    instrument: str
    stage: Stage
    check: str
    """Which must fail, as "subject: name"."""
    cause: str
    """Words that its cause must hold."""
    bench: str = "bench.toml"


FAULTS = (
    Planted("wrong_pressure_unit", "barometer", "instruments", "barometer: pressure", "Torr taken as hPa"),
    Planted("wrong_temperature_unit", "barometer", "instruments", "barometer: temperature", "°F taken as °C"),
    Planted("sea_level_pressure", "barometer", "instruments", "barometer: pressure", "reduced to sea level"),
    Planted("slow_reply", "barometer", "instruments", "barometer: latency", "answers slowly"),
    Planted("sensor_error", "barometer", "instruments", "barometer: settings", "Temperature sensor open circuit"),
    Planted("high_impedance", "meter_1", "instruments", "meter_1: settings", "high input impedance"),
    Planted("device_error", "meter_2", "instruments", "meter_2: error queue", "Self-test failed"),
    Planted("decimal_comma", "meter_2", "instruments", "meter_2: settings", "makes no sense"),
    Planted("saturated_amplifier", "discovery", "instruments", "discovery: baseline", "off the digitizer's range"),
    Planted("stale_buffer", "discovery", "instruments", "discovery: baseline", "same record twice"),
    Planted(
        "no_trigger_cable",
        "discovery",
        "instruments",
        "discovery: baseline",
        "trigger cable",
        "instruments/gaa_mips.toml",
    ),
    Planted("swapped_leads", "discovery", "gates", "gate 1: lead", "leads are swapped"),
    Planted("broken_lead_2", "discovery", "gates", "gate 2: lead", "lead is broken"),
    Planted("inverting_lead_1", "discovery", "gates", "gate 1: polarity", "polarity is inverted"),
    Planted("stretching_lead_1", "discovery", "gates", "gate 1: width", "changes the pulses' width"),
    Planted(
        "delaying_lead_2", "discovery", "gates", "gate 2: delay after gate 1", "Gate 2's lead delays its pulses 30"
    ),
    Planted("jittering_lead_2", "discovery", "gates", "gate 2: jitter", "jitter against the trigger"),
    Planted("high_impedance_input", "meter_2", "voltage", "gate 2: gain", "meter_2 is on high input impedance"),
    Planted("high_impedance_input", "meter", "voltage", "gate 1: gain", "high input impedance", "bench_manual.toml"),
    Planted("wrong_probe_ratio", "meter_1", "voltage", "gate 1: gain", "meter_1's probe ratio is 104"),
    Planted(
        "wrong_probe_ratio", "meter", "voltage", "gate 2: gain", "meter's probe ratio is 104", "bench_one_meter.toml"
    ),
    Planted("open_resistor_1", "supply", "voltage", "gate 1: gain", "supply_to_gate_1 is open"),
    Planted("open_resistor_2", "supply", "voltage", "gate 2: gain", "gate_1_to_gate_2 is open"),
    Planted("open_resistor_3", "supply", "voltage", "gate 2: gain", "gate_2_to_ground is open"),
    Planted("drifted_resistor_2", "supply", "voltage", "divider: ratio", "gate_1_to_gate_2 has 28."),
    Planted("swapped_probes", "meter_1", "voltage", "gate 1: gain", "probes are swapped"),
    Planted("reversed_probe", "meter_2", "voltage", "gate 2: gain", "sign is wrong on meter_2:"),
    Planted("heavy_probe", "meter_1", "voltage", "gate 1: gain", "meter_1's probe, or a leak there"),
    Planted("leaky_probe", "meter_1", "voltage", "gate 1: probe loading", "meter_1's probe loads the tube like"),
    Planted("meter_offset", "meter_2", "voltage", "gate 2: offset", "Otherwise meter_2 has"),
    Planted("corona", "supply", "voltage", "gate 1: linearity", "corona"),
    Planted("slow_settling", "supply", "voltage", "high voltage: settling", "slow to settle"),
    Planted("sag", "supply", "voltage", "high voltage: readback", "does not give what it is set to"),
    Planted("trip", "supply", "voltage", "high voltage: ramp", "current trip"),
    Planted("inverted_pulser_2", "discovery", "calibrant", "calibrant: gate polarity", "Gate 2's polarity is inverted"),
    Planted("no_spray", "discovery", "calibrant", "calibrant: signal", "Check the spray"),
    Planted("pulsers_need_5_volts", "discovery", "calibrant", "calibrant: signal", "3.3 V"),
    Planted("slow_amplifier", "discovery", "calibrant", "calibrant: resolving power", "slow amplifier"),
    Planted("late_pulser_1", "discovery", "calibrant", "calibrant: intercept", "gate 1's pulser is later"),
    Planted("longer_tube", "discovery", "calibrant", "calibrant: K0", "as if the drift length were +1."),
)


def true_reference(folder: Path) -> Path:
    """What a lab that had measured the simulated ions to 0.1 % would have on file."""
    rows = [f"{ion},{k0},{0.001 * k0},N2,297" for ion, k0 in NAYLOR_K0.items()]
    path = folder / "reference.csv"
    path.write_text("\n".join(["ion,k0,u_k0,gas,temperature_K", *rows]), encoding="utf-8")
    return path


def validated_with(fault: Planted, folder: Path, *, whole: bool = True, seed: int = 0) -> Validation:
    """Unless `whole`, with a fast ramp, and no further than the stage that should find the fault."""
    changes: dict[str, Any] = {
        "simulation.faults": [{"kind": fault.kind, "instrument": fault.instrument, "times": _ALWAYS}]
    }
    fast = {"instruments.supply.ramp": "10 kV/s"} if not whole and "manual" not in fault.bench else {}
    bench = edited(folder, fault.bench, {**changes, **fast})
    with_ions = whole or fault.stage == "calibrant"
    return validate(
        bench,
        out=folder / "out",
        simulate=True,
        seed=seed,
        high_voltage=with_ions or fault.stage == "voltage",
        up_to="10 kV",
        mixture="T5A-T12A" if with_ions else None,
        reference=true_reference(folder) if with_ions else None,
    )


def cause_given(validation: Validation, fault: Planted) -> str:
    return next((each.cause for each in validation.failures if f"{each.subject}: {each.name}" == fault.check), "")


def shipped_benches() -> list[Path]:
    paths = sorted(shipped_configs().rglob("*.toml"))
    return [path for path in paths if "[tube]" in path.read_text(encoding="utf-8")]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print("Healthy shipped benches (target: no failure)")
        for path in shipped_benches():
            began_s = time.process_time()
            result = validate(path, out=folder / path.stem, simulate=True)
            print(f"  {path.name:36} {result.counts}  {time.process_time() - began_s:.1f} s of CPU")
        healthy, reference = (
            edited(folder, "bench.toml", {"instruments.supply.ramp": "10 kV/s"}),
            true_reference(folder),
        )
        alarms = [
            f"seed {seed}, {check.subject}: {check.name}"
            for seed in range(_SEEDS)
            for check in validate(
                healthy, out=folder / str(seed), simulate=True, seed=seed, reference=reference
            ).failures
        ]
        print(
            f"False alarms in {_SEEDS} healthy benches with their own errors: {len(alarms)} (target 0) {alarms or ''}"
        )
        named = 0
        for index, fault in enumerate(FAULTS):
            cause = cause_given(validated_with(fault, folder / f"fault {index}"), fault)
            named += fault.cause in cause
            print(f"  {'named ' if fault.cause in cause else 'MISSED'} {fault.kind:24} {fault.check}: {cause}")
        print(f"Planted faults whose cause was named: {named} of {len(FAULTS)} (target: at least 10)")
    print("Guided checks")
    guided_checks.main()


if __name__ == "__main__":
    main()
