"""A bench file and a method file, read, planned and checked against each other."""

from dataclasses import dataclass

from imsdaq.acquisition.instruments import Instruments, driver_settings
from imsdaq.sequences.limits import Gas, bench_problems, timing_problems
from imsdaq.sequences.plan import Visit, duration_s, plan_visits
from imsdaq.settings.bench import Bench, parse_bench
from imsdaq.settings.files import SettingsFile
from imsdaq.settings.method import Method, parse_method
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
        visits = plan_visits(method, sign_of(idle.supply.polarity))
        problems = (
            *bench_problems(bench, method, idle.supply, idle.meters),
            *timing_problems(bench, method, usual_gas(bench)),
        )
        return cls(setup, method_file, method, visits, duration_s(visits, method, idle.supply.ramp_V_per_s), problems)

    @property
    def step_count(self) -> int:
        return sum(len(visit.steps) for visit in self.visits)


def usual_gas(bench: Bench) -> Gas:
    return Gas(bench.tube.usual_pressure_Torr.value, bench.tube.usual_temperature_K.value)
