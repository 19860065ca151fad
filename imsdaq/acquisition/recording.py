"""One stretch of acquisition, from connecting to run.h5."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, nullcontext, suppress
from pathlib import Path
from typing import Literal

from imsdaq.acquisition.detector import Detector
from imsdaq.acquisition.detectors import detector_for
from imsdaq.acquisition.events import Event, Publisher, Subscriber
from imsdaq.acquisition.monitor import incident_event
from imsdaq.acquisition.ms.attaching import latest_attachments
from imsdaq.acquisition.ms.detector import MassSpectrometer, spectrometer_record
from imsdaq.acquisition.runner import Purpose, Runner
from imsdaq.acquisition.safety import earlier_trip_message, late_trip_message, open_gates_message, trip_message
from imsdaq.acquisition.session import Session, bench_held
from imsdaq.acquisition.setup import Experiment
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import Stop, vigil_over, watched
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import Notice
from imsdaq.settings.bench import MASS_SPECTROMETER
from imsdaq.storage.building import (
    begin_journal,
    build_from_journal,
    making_way,
    reopen_journal,
    require_space,
    set_aside_warning,
)
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import JOURNAL_LOST, Journal
from imsdaq.storage.records import Conditions, Ending, Header, Incident, InstrumentRecord, Status
from imsdaq.storage.run import Run, RunSummary, read_run
from imsdaq.storage.trips import TRIP, forget_noted_trip, note_trip, noted_trip, open_trip, trip_cleared
from imsdaq.storage.wire_log import wire_log_path
from imsdaq.version import __version__
from imsdaq_drivers.errors import InstrumentError, SupplyFault


def acquire(
    experiment: Experiment,
    surroundings: Surroundings,
    out: Path,
    subscribers: Iterable[Subscriber] = (),
    stop: Stop | None = None,
    earlier: Run | None = None,
    purpose: Purpose | None = None,
    *,
    after_trip: bool = False,
) -> RunSummary:
    """Carries on from `earlier` if given. However it ends, the bench is made safe first, then run.h5 is
    written, and only then is any error raised. The caller must be the file's `sole_writer`.

    `after_trip` is the operator's word that the cause of an open trip of `earlier` is gone.
    """
    if experiment.problems:
        raise ImsdaqError("\n".join(experiment.problems))
    surroundings.require_real_supply_to_be_watched(experiment.setup)
    short_traces = experiment.method.swept and not experiment.setup.bench.mass_spectrometer
    require_space(out, experiment.step_count, short_traces=short_traces)
    surroundings.direct_loggers(out)
    folder = surroundings.direct_spectrometer(experiment, out)
    stop, purpose = stop or Stop(), purpose or Purpose()
    now_s = surroundings.clock.now_s
    way = nullcontext() if earlier else making_way(out)
    with way as aside, watched(stop), ExitStack() as closing_journal:
        with bench_held(experiment.setup, surroundings, stop, wire_log_path(out), run_path=out) as session:
            connected = session.connect()
            if spectrometer := experiment.setup.bench.mass_spectrometer:
                connected[MASS_SPECTROMETER] = spectrometer_record(spectrometer)
            if earlier:
                _require_same_instruments(earlier, connected)
                if session.earlier_fault:
                    note_trip(out, trip_message(session.instruments.supply.name, session.earlier_fault), now_s())
                if not after_trip:  # a guardian may have noted one since the caller looked
                    require_no_open_trip(earlier)
            stop.check()  # before anything is replaced
            journal = closing_journal.enter_context(
                closing(reopen_journal(out, now_s) if earlier else begin_journal(out, aside, now_s))
            )
            publish = Publisher(lambda event: _keep(journal, event), subscribers)
            detector = detector_for(session.instruments, experiment.method, publish, folder)
            header = None if earlier else _header(experiment, surroundings, connected)
            data = {"planned_steps": experiment.step_count, "simulated": surroundings.seed is not None}
            start = _opening(Event("run_started", data, header), earlier if after_trip else None, aside, now_s())
            failure = _measure(experiment, session, detector, publish, stop, earlier, start, purpose)
        try:
            failure = _close_run(failure, session, publish, surroundings.clock.now_s())
            stored = build_from_journal(out, replace=True, writer=journal)
            summary, failure = stored.summary(), failure or journal.lost
        except BaseException as error:
            if isinstance(failure, UnsafeBench):  # whatever else goes wrong, this must be told
                raise UnsafeBench(f"{failure} {error}") from error
            if not isinstance(error, ImsdaqError):
                raise
            raise ImsdaqError(f"{failure or ''} The high voltage is off. {error}".strip()) from error
        if isinstance(detector, MassSpectrometer) and failure is None:
            summary = _with_spectrometer_data(detector, summary, stop)
    if isinstance(failure, ImsdaqError):
        kept = f"{summary.path} holds {summary.steps} of {summary.planned_steps} steps"
        state = "" if isinstance(failure, UnsafeBench) else "The high voltage is off. "
        if isinstance(detector, MassSpectrometer) and detector.running:
            state += "Stop the mass spectrometer's recording, and keep its file for `imsdaq attach`. "
        if session.gates_problem:
            state += "The gates could not be closed. "
        how = (
            f"once the cause of the supply's trip is gone, {purpose.after_trip}"
            if open_trip(stored)
            else purpose.resume
        )
        since = stored.incidents[len(earlier.incidents) if earlier else 0 :]
        untold = ("journal",) if failure is journal.lost else ("journal", JOURNAL_LOST)
        moved = [each.message for each in since if each.problem in untold]
        told = type(failure)(" ".join([f"{failure} {state}{kept}; {how} carries on.", *moved]))
        told.summary = summary
        raise told from failure
    if failure is not None:
        raise failure
    return summary


def require_no_open_trip(earlier: Run) -> None:
    """Before a run is resumed: after a trip of the supply, only the operator may energise it again."""
    if message := open_trip(earlier):
        raise ImsdaqError(f"{earlier.path} was stopped by a trip: {message} Then add --after-trip.")


def _opening(start: Event, answered_for: Run | None, aside: Path | None, now_s: float) -> Iterator[Event]:
    """The events before the supply is switched on. Each must be in the journal before the next is asked for."""
    yield start
    if aside:
        message = set_aside_warning(aside)
        yield incident_event(Incident(time_s=now_s, problem="journal", response="note", message=message))
    if answered_for and open_trip(answered_for):
        if trip := noted_trip(answered_for.path):
            yield incident_event(trip)
        yield incident_event(trip_cleared(now_s))
        forget_noted_trip(answered_for.path)


def _with_spectrometer_data(detector: MassSpectrometer, summary: RunSummary, stop: Stop) -> RunSummary:
    """Attaches the file of a whole run. The run is on the disk by now, so nothing here can lose it."""
    out = summary.path
    if detector.running:
        try:
            if file := detector.whole_file(stop.check):
                write_run_file(out, itertools.chain(read_run_file(out), latest_attachments(read_run(out), file)))
        except (ImsdaqError, InstrumentError) as error:
            kind = Interrupted if isinstance(error, Interrupted) else ImsdaqError
            told = kind(f"{error} The high voltage is off and {out} is complete; `imsdaq attach` adds its file.")
            told.summary = summary
            raise told from error
    run = read_run(out)
    if lacking := sum(not run.traces_of(step) for steps in run.good_visits().values() for step in steps):
        due = f"The mass spectrometer's data is still to be attached for {lacking} steps"
        remedy = f"`imsdaq attach {typed_path(out)} FILE...`"
        return summary.noting(Notice("spectra-to-attach", f"{due}: {remedy}.", gravity="gap"))
    return summary


def _keep(journal: Journal, event: Event) -> None:
    if event.record is not None:
        journal.append(event.record, sync=not isinstance(event.record, Conditions))


def _measure(
    experiment: Experiment,
    session: Session,
    detector: Detector,
    publish: Publisher,
    stop: Stop,
    earlier: Run | None,
    start: Iterable[Event],
    purpose: Purpose,
) -> BaseException | None:
    done = earlier.good_visits() if earlier else {}
    attempts = earlier.attempts() if earlier else {}
    runner = None

    def record(problem: str, response: Literal["note", "stop"], message: str) -> None:
        now_s = session.instruments.context.clock.now_s()
        publish(incident_event(Incident(time_s=now_s, problem=problem, response=response, message=message)))

    try:
        for event in start:
            publish(event)
        if session.earlier_fault and not earlier:
            record("supply", "note", earlier_trip_message(session.earlier_fault))
        runner = Runner(session.instruments, experiment.method, detector, publish, stop, purpose)
        with session.high_voltage():
            try:
                runner.execute(tuple(visit for visit in experiment.visits if visit.number not in done), attempts)
            except SupplyFault as fault:  # on the disk at once, so that not even a kill lets `resume` ignore it
                record(TRIP, "stop", str(fault))
                raise
    except BaseException as error:
        if error is vigil_over(stop).failure and not isinstance(error, SupplyFault | Interrupted):
            with suppress(OSError):
                record("guardian", "stop", str(error))
        return error
    finally:
        if runner:
            with suppress(OSError, KeyboardInterrupt):
                runner.monitor.flush()
    return None


def _close_run(
    failure: BaseException | None, session: Session, publish: Publisher, now_s: float
) -> BaseException | None:
    """Records how the run ended, and returns the failure in the user's terms."""
    notes: list[tuple[str, str]] = [("subscriber", message) for message in publish.failures]
    if session.supply_fault and not isinstance(failure, SupplyFault):
        notes.append((TRIP, late_trip_message(session.supply_fault)))
    if isinstance(failure, KeyboardInterrupt):
        failure = Interrupted("Stopped by Ctrl-C.")
    elif isinstance(failure, InstrumentError):
        failure = ImsdaqError(str(failure))
    elif isinstance(failure, OSError) and not isinstance(failure, ImsdaqError):
        failure = ImsdaqError(f"The journal cannot be written ({failure.strerror or failure}). Make room on its disk.")
    status: Status = "complete" if failure is None else "interrupted" if isinstance(failure, Interrupted) else "failed"
    reason = "" if failure is None else str(failure) or type(failure).__name__
    if session.gates_problem:
        notes.append(("gates", open_gates_message(session.gates_problem)))
    with suppress(OSError, KeyboardInterrupt):  # a full disk has no room for this; the steps matter more
        for problem, message in notes:
            publish(incident_event(Incident(time_s=now_s, problem=problem, response="note", message=message)))
        ending = Ending(ended_s=now_s, status=status, reason=reason)
        unsafe = isinstance(failure, UnsafeBench)
        publish(Event("run_finished", {"status": status, "reason": reason, "unsafe": unsafe}, ending))
    return failure


def _header(experiment: Experiment, surroundings: Surroundings, connected: dict[str, InstrumentRecord]) -> Header:
    # A bench file can point at `imsdaq simulate` without saying so; the instruments' serial numbers tell.
    announced = any("SIMULATED" in each.identity.serial for each in connected.values())
    return Header(
        software_version=__version__,
        started_s=surroundings.clock.now_s(),
        sequence=experiment.method.sequence,
        mixture=experiment.method.mixture,
        planned_steps=experiment.step_count,
        planned_visits=len(experiment.visits),
        simulated=surroundings.seed is not None or announced,
        seed=surroundings.seed,
        bench_name=str(Path(experiment.setup.file.name).resolve()),
        bench_text=experiment.setup.file.text,
        method_name=str(Path(experiment.method_file.name).resolve()),
        method_text=experiment.method_file.text,
        instruments=connected,
    )


def _require_same_instruments(earlier: Run, connected: dict[str, InstrumentRecord]) -> None:
    for name, before in earlier.header.instruments.items():
        was, now = before.identity, connected[name].identity
        if (was.model, was.serial) != (now.model, now.serial):
            raise InputError(
                f"{name} is now {now.model} {now.serial}, but {earlier.path} was begun with {was.model} "
                f"{was.serial}. Put that one back, or start a new run."
            )
