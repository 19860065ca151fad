"""A bench file and a method file, read, planned and checked against each other."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.instruments import Instruments, driver_settings
from imsdaq.core.errors import InputError
from imsdaq.sequences.flight import usual_gas
from imsdaq.sequences.limits import bench_problems, gate_problems, timing_problems
from imsdaq.sequences.method import Method, parse_method
from imsdaq.sequences.plan import Visit, duration_s, plan_visits
from imsdaq.settings.bench import Bench, parse_bench
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.quantities import SettingsModel
from imsdaq_drivers.supply import sign_of


@dataclass(frozen=True)
class BenchSetup:
    file: SettingsFile
    bench: Bench
    driver_settings: dict[str, SettingsModel]

    @classmethod
    def parse(cls, file: SettingsFile) -> "BenchSetup":
        bench = parse_bench(file)
        return cls(file, bench, {name: driver_settings(file, bench, name) for name in bench.instruments})

    def spectrometer_folder(self) -> Path | None:
        """Where a real mass spectrometer's files appear, counted from the bench file's own folder."""
        if not (self.bench.mass_spectrometer and self.bench.mass_spectrometer.folder):
            return None
        if not (folder := Path(self.file.name).parent / self.bench.mass_spectrometer.folder).is_dir():
            raise InputError(f"{self.file.name}: mass_spectrometer.folder is {folder}, which is no folder. Correct it.")
        return folder


@dataclass(frozen=True)
class Experiment:
    setup: BenchSetup
    method_file: SettingsFile
    method: Method
    visits: tuple[Visit, ...]
    duration_s: float
    problems: tuple[str, ...]
    """Why the plan must not run."""

    @classmethod
    def parse(cls, bench_file: SettingsFile, method_file: SettingsFile) -> "Experiment":
        setup = BenchSetup.parse(bench_file)
        bench, method = setup.bench, parse_method(method_file)
        idle = Instruments(bench, setup.driver_settings, DriverContext())
        visits = plan_visits(method, sign_of(idle.supply.polarity), bench)
        problems = (
            *bench_problems(bench, method, idle.supply, idle.meters),
            *gate_problems(idle.gates, visits),
            *timing_problems(bench, method, usual_gas(bench)),
            *_spectrometer_problems(bench, method),
        )
        total_s = duration_s(visits, method, idle.supply.ramp_V_per_s)
        if spectrometer := bench.mass_spectrometer:
            second_s = spectrometer.complete_after_s if bench.has_live_traces else spectrometer.margin_s
            total_s += sum(len(visit.steps) for visit in visits) * (spectrometer.margin_s + second_s)
        return cls(setup, method_file, method, visits, total_s, problems)

    @property
    def step_count(self) -> int:
        return sum(len(visit.steps) for visit in self.visits)


def without_addresses(values: dict[str, Any]) -> dict[str, Any]:
    """The settings that must not change before resuming. An instrument can come back on another port.

    And a run that was stopped for taking too long can be given longer.
    """
    return {
        key: without_addresses(value) if isinstance(value, dict) else value
        for key, value in values.items()
        if key not in ("address", "port", "folder", "safety")
    }


def _spectrometer_problems(bench: Bench, method: Method) -> Iterator[str]:
    if bench.mass_spectrometer is None:
        return
    if method.trigger != "external":
        yield 'The gates must keep time with the mass spectrometer. Set trigger = "external" in the method.'
    if bench.mass_spectrometer.folder and not (method.named_ions or method.mz):
        yield "The mass spectrometer needs to know which ions to follow. Give the method a mixture or mz."
