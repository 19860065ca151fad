"""One instrument of a bench file, set up for a contract test."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from imsdaq.acquisition.console import ConsoleOperator
from imsdaq.acquisition.session import Session, bench_held
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, Surroundings, surroundings_of
from imsdaq.acquisition.stopping import Stop
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError
from imsdaq.settings.bench import Role
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.roles import Pace
from imsdaq_simulators.bench import Bench

Needs = Literal["nothing", "high voltage", "simulation"]
_WHERE_AND_WHICH = {"address", "serial_number"}


@dataclass(frozen=True, repr=False)
class Case:
    setup: BenchSetup
    name: str
    simulate: bool

    def __repr__(self) -> str:
        return self.label

    @property
    def driver(self) -> str:
        return self.setup.bench.instruments[self.name].driver

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.setup.bench.instruments[self.name].roles

    @property
    def pace(self) -> Pace:
        pace: Pace = plugins.load("driver", self.driver).pace
        return pace

    @property
    def label(self) -> str:
        return f"{self.driver}-{Path(self.setup.file.name).stem}.{self.name}"

    @property
    def real(self) -> bool:
        return self.is_real(self.name)

    def is_real(self, name: str) -> bool:
        """An instrument that another process serves counts as real: its address could lead anywhere."""
        wishes = self.setup.bench.simulation
        return not self.simulate or wishes.served is not None or name in wishes.real

    def fits(self, roles: tuple[Role, ...], needs: Needs) -> bool:
        return (not roles or bool(set(roles) & set(self.roles))) and not (needs == "simulation" and self.real)

    def objection(self, *, energises: bool, consent: bool, console: bool) -> str | None:
        if self.real and energises and not consent:
            return f"Not tested: {self.name} with high voltage. Add --allow-high-voltage once the tube is safe."
        if self.real and self.pace == "operator" and not console:
            return f"Not tested: {self.name}, which is worked by hand. Add -s to be asked."
        return None


def cases_of(path: Path, *, simulate: bool) -> list[Case]:
    setup = BenchSetup.parse(SettingsFile.read(path))
    return [Case(setup, name, simulate) for name in setup.bench.instruments]


@cache
def distinct_cases(paths: tuple[Path, ...]) -> list[Case]:
    """Simulated. An instrument that several files set up alike is tested once."""
    cases: dict[str, Case] = {}
    for case in (case for path in paths for case in cases_of(path, simulate=True)):
        settings = case.setup.driver_settings[case.name].model_dump(exclude=_WHERE_AND_WHICH)
        cases.setdefault(f"{case.driver} {case.roles} {settings}", case)
    return list(cases.values())


@dataclass(frozen=True, repr=False)
class Rig:
    case: Case
    surroundings: Surroundings
    session: Session
    consent: bool

    def __repr__(self) -> str:
        return self.case.label

    @property
    def driver(self) -> Any:
        """Not yet connected."""
        return self.session.instruments.by_name[self.case.name]

    @property
    def truth(self) -> Bench | None:
        """What is really so, if this instrument is simulated."""
        return None if self.case.real else self.surroundings.truth

    def connected(self) -> Any:
        self.driver.connect()
        return self.driver

    def wait(self, seconds: float) -> None:
        self.surroundings.clock.sleep(seconds)

    @contextmanager
    def high_voltage(self) -> Iterator[None]:
        """Guarded as a run is: however the test ends, the supply is switched off and that is confirmed."""
        if self.case.is_real(self.session.instruments.supply.name) and not self.consent:
            raise ImsdaqError("A real supply is switched on only with --allow-high-voltage.")
        with self.session.high_voltage():
            yield


@contextmanager
def rigged(case: Case, log_path: Path, consent: bool) -> Iterator[Rig]:
    with (
        surroundings_of(case.setup, ConsoleOperator(), Simulate() if case.simulate else None) as surroundings,
        bench_held(case.setup, surroundings, Stop(), log_path) as session,
    ):
        yield Rig(case, surroundings, session, consent)
