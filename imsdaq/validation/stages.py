"""The order of the stages, and what each needs before it may run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.recording import acquire
from imsdaq.acquisition.safety import open_gates_message
from imsdaq.acquisition.session import Session, bench_held
from imsdaq.acquisition.setup import BenchSetup, Experiment
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import InterruptibleOperator, watched
from imsdaq.core.errors import ImsdaqError, Interrupted, UnsafeBench
from imsdaq.core.notices import SIMULATED_NOTICE, Evidence
from imsdaq.reference.tables import Reference
from imsdaq.storage.building import sole_writer
from imsdaq.storage.validation_file import CalibrantIon, Check, Validation, VoltageStep
from imsdaq.validation.bounds import bound_lines
from imsdaq.validation.calibrant import CALIBRANT_ITEMS, POLARITY, SIGNAL, judge_calibrant, judge_polarity
from imsdaq.validation.guided import GuidedChecks, guided_items
from imsdaq.validation.instruments import InstrumentChecks, instrument_items
from imsdaq.validation.loopback import LOOPBACK_ITEMS, Loopback
from imsdaq.validation.sheet import Sheet
from imsdaq.validation.staircase import Staircase
from imsdaq.validation.voltage import VoltageChecks, voltage_items
from imsdaq_drivers.diagnostics import SpareInput
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.roles import Identity

WIRE_LOG, CALIBRANT_RUN = "wire.log", "calibrant.h5"
_ENOUGH_FOR_5_V_LOGIC_V = 3.5


@dataclass(frozen=True)
class Wishes:
    hosting: Hosting
    folder: Path
    top_V: float
    high_voltage: bool | None
    """The user's consent; None to ask for it."""
    calibrant: Experiment | None
    reference: Reference | None
    guided: tuple[str, ...]
    """The guided checks to make."""
    announce: Callable[[Check], None]


class Stages:
    def __init__(self, setup: BenchSetup, surroundings: Surroundings, wishes: Wishes, evidence: Evidence) -> None:
        self._setup = setup
        self._bench = setup.bench
        self._surroundings = surroundings
        self._wishes = wishes
        self._evidence = evidence
        self._stop = wishes.hosting.stop
        self._person = InterruptibleOperator(wishes.hosting.operator, self._stop)  # the real one, who alone can consent
        self._own = Sheet("instruments", instrument_items(setup.bench), wishes.announce)
        self._gates = Sheet("gates", LOOPBACK_ITEMS, wishes.announce)
        self._voltage = Sheet("voltage", voltage_items(setup.bench), wishes.announce)
        self._ions = Sheet("calibrant", CALIBRANT_ITEMS, wishes.announce)
        self._bounds = Sheet("bounds", guided_items(wishes.guided), wishes.announce)
        self._gate_high_V: float | None = None
        self._lead_delay_s = 0.0
        self._sheets = (self._own, self._gates, self._voltage, self._ions, self._bounds)
        self._identities: dict[str, Identity] = {}
        self._voltage_steps: list[VoltageStep] = []
        self._calibrant_ions: list[CalibrantIon] = []
        self._bench_lines = ""

    def outcome(self) -> tuple[Validation, BaseException | None]:
        """Runs the stages. What was found comes back however they end, together with what stopped them."""
        try:
            self._run()
        except KeyboardInterrupt:
            failure: BaseException = Interrupted("Stopped by Ctrl-C.")
        except InstrumentError as error:
            failure = ImsdaqError(str(error))
        except Exception as error:
            failure = error
        else:
            return self._found(stopped=""), None
        was_off = any(check.name == "output off" and check.status == "pass" for check in self._own.checks)
        if isinstance(failure, Interrupted) and was_off:  # had it not gone off again, this would be UnsafeBench
            reason = failure.summary.reason if failure.summary else failure  # the calibrant's run is not to be resumed
            failure = Interrupted(f"{reason} The high voltage is off.")
        for sheet in self._sheets:
            sheet.skip_rest("The validation was stopped.")
        return self._found(str(failure) or type(failure).__name__), failure

    def _found(self, stopped: str) -> Validation:
        around, reference, evidence = self._surroundings, self._wishes.reference, self._evidence
        # A bench file can point at `imsdaq simulate` without saying so; the serial numbers tell.
        announced = {name for name, identity in self._identities.items() if "SIMULATED" in identity.serial}
        if simulated := around.seed is not None or bool(announced):
            evidence.add([SIMULATED_NOTICE])
        elif reference and reference.simulated:
            doubt = f"{reference.source.name} comes from a simulated bench, so it is no reference for this one."
            evidence.note("reference-simulated", doubt)
        for fault in around.truth.faults.planted if around.truth else ():
            if not fault.struck:
                gap = f"The planted fault '{fault.kind}' of {fault.instrument} never struck, so it was not rehearsed."
                evidence.note("fault-not-rehearsed", gap, gravity="gap")
        real = () if self._bench.simulation.served else around.shared
        lines = self._bench_lines
        return Validation(
            bench_name=self._bench.name,
            inputs=evidence.inputs,
            simulated=simulated,
            real_instruments=tuple(name for name in real if name not in announced),
            seed=around.seed,
            identities=self._identities,
            checks=[check for sheet in self._sheets for check in sheet.checks],
            voltage_steps=self._voltage_steps,
            ions=self._calibrant_ions,
            bench_lines=f"# {SIMULATED_NOTICE}\n{lines}" if lines and simulated else lines,
            folder=str(self._wishes.folder),
            stopped=stopped,
            warnings=evidence.warnings,
        )

    def _run(self) -> None:
        log_path = self._wishes.folder / WIRE_LOG
        with (
            watched(self._stop),
            bench_held(self._setup, self._surroundings, self._stop, log_path, replayable=True) as session,
        ):
            own = InstrumentChecks(session.instruments, self._own, self._stop)
            self._identities = own.identities
            own.run()
            obstacle = self._loop_back(session) or self._high_voltage_obstacle()
            if obstacle:
                self._voltage.skip_rest(obstacle)
            else:
                self._check_voltage(session)
            obstacle = obstacle or self._calibrant_obstacle() or self._check_polarity(session)
            if not (self._voltage.failed() or self._ions.failed()):  # a trip that failed a check is told there
                session.require_no_trip()
            if obstacle:
                self._ions.skip_rest(obstacle)
                self._bounds.skip_rest(obstacle)
                return
        self._measure_calibrant()
        if self._ions.failed() or not self._calibrant_ions:
            self._bounds.skip_rest(self._mend(self._ions.failed()) or "It needs the calibrant's K0.")
        elif self._wishes.guided:
            self._measure_bounds()

    def _apart(self, *names: str) -> str | None:
        """Why these cannot work together, if some are real and some simulated."""
        mixed = self._surroundings.truth is not None
        real = [name for name in dict.fromkeys(names) if mixed and name in self._surroundings.shared]
        simulated = [name for name in names if name not in real]
        return f"{real[0]} is real and {simulated[0]} is simulated." if real and simulated else None

    def _loop_back(self, session: Session) -> str | None:
        """Returns why the high voltage must stay off, if so."""
        instruments = session.instruments
        scope = next(
            (each for each in (instruments.digitizer, instruments.gates) if isinstance(each, SpareInput)), None
        )
        if scope is None:
            self._gates.skip_rest("It needs a digitizer with a spare input.")
            return None
        names = (instruments.gates.name, scope.name)
        live = [each for each in self._own.checks if each.name in ("output off", "zero") and each.status == "fail"]
        why = self._mend(self._own.failed(*names)) or self._apart(*names)
        if why := "The tube may be live." if live else why:
            self._gates.skip_rest(why)
            return None
        loopback = Loopback(instruments, scope, self._gates, self._stop)
        try:
            loopback.run()
        finally:
            if loopback.lead_may_be_on:
                task = f"Take {scope.name}'s {scope.spare_input} off the pulser before any high voltage."
                self._evidence.note("scope-on-pulser", task, gravity="danger")
        self._gate_high_V, self._lead_delay_s = loopback.high_V, loopback.lead_delay_s
        return "The scope may still be connected to a pulser." if loopback.lead_may_be_on else None

    def _probed_gates(self) -> list[int]:
        supply = self._bench.instrument_for("supply") or ""
        return [gate for gate, meter in self._bench.meters.items() if not self._apart(meter, supply)]

    def _high_voltage_obstacle(self) -> str | None:
        supply, gates = (self._bench.instrument_for(role) or "" for role in ("supply", "gates"))
        meters = self._bench.meters.values()
        if self._wishes.high_voltage is False:
            return "High voltage was not allowed."
        if why := self._mend(self._own.failed(supply, gates, *meters)):
            return why
        if not self._probed_gates():
            return self._apart(supply, *meters)
        if self._wishes.high_voltage:
            return None
        try:
            answer = self._person.ask(
                f"The next checks switch the HIGH VOLTAGE ON, up to {self._wishes.top_V:g} V. Is the tube enclosed "
                "and everybody clear of it? Type yes to go on:"
            )
        except InstrumentError:
            answer = ""
        return None if answer.strip().lower() == "yes" else "It needs your consent: type yes, or add --high-voltage."

    def _check_voltage(self, session: Session) -> None:
        gates = self._probed_gates()
        for gate, meter in self._bench.meters.items():
            if gate not in gates:
                self._voltage.skip_rest(self._apart(meter, session.instruments.supply.name) or "", f"gate {gate}")
        checks = VoltageChecks(session, gates, self._wishes.top_V, self._voltage, self._stop)
        self._voltage_steps = checks.steps
        try:
            checks.run()
        finally:
            if checks.loading.lifted:
                task = f"Put the probe of {checks.loading.lifted} back on its gate."
                self._evidence.note("probe-lifted", task, gravity="remark")
            if session.gates_problem:
                self._evidence.add([open_gates_message(session.gates_problem)])
        self._bench_lines = checks.bench_lines

    def _calibrant_obstacle(self) -> str | None:
        if self._bench.instrument_for("digitizer") is None:
            return "It needs a Faraday plate and a digitizer."
        if self._wishes.calibrant is None:
            return "It needs a calibrant: spray one, and name it with --mixture."
        failed = [subject for sheet in self._sheets for subject in sheet.failed()]
        return self._mend(failed) or self._apart(*self._bench.instruments)

    def _check_polarity(self, session: Session) -> str | None:
        staircase = Staircase(session.instruments, self._probed_gates(), self._stop)
        with self._ions.failing_on_error(POLARITY), session.high_voltage():
            staircase.switch_on()
            staircase.settle_at(self._wishes.top_V)
            judge_polarity(session.instruments, self._ions, POLARITY, self._stop)
        return "It needs the gates' polarity to be right." if self._ions.failed() else None

    def _measure_calibrant(self) -> None:
        assert self._wishes.calibrant is not None
        path = self._wishes.folder / CALIBRANT_RUN
        try:
            with sole_writer(path):
                acquire(self._wishes.calibrant, self._surroundings, path, stop=self._stop)
        except (UnsafeBench, Interrupted):
            raise
        except ImsdaqError as error:
            cause = error.summary.reason if error.summary else str(error)
            no_current = any(each.status == "not_run" for each in self._ions.checks)
            if no_current and self._gate_high_V and self._gate_high_V < _ENOUGH_FOR_5_V_LOGIC_V:
                cause += f" The gate lines reach {self._gate_high_V:.1f} V, which is too little for some pulsers."
            self._ions.fail(SIGNAL, cause)
            self._ions.skip_rest("The calibrant's run failed.")
            return
        self._calibrant_ions = judge_calibrant(path, self._wishes.reference, self._ions)

    def _measure_bounds(self) -> None:
        calibrant, folder = self._wishes.calibrant, self._wishes.folder
        assert calibrant is not None
        paths = folder / CALIBRANT_RUN, folder / WIRE_LOG
        checks = GuidedChecks(calibrant, self._surroundings, self._stop, self._bounds, *paths)
        try:
            checks.run(self._wishes.guided, self._lead_delay_s)
        finally:
            lines = (self._bench_lines, bound_lines(self._bench, checks.findings))
            self._bench_lines = "\n\n".join(filter(None, lines))
            if checks.to_put_back:
                task = f"If you had made the change, it is still to be put back, on a dead tube. {checks.to_put_back}"
                self._evidence.note("not-put-back", task)

    @staticmethod
    def _mend(failed: list[str]) -> str | None:
        return f"Mend what failed first: {', '.join(dict.fromkeys(failed))}." if failed else None
