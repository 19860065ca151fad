"""The guided checks: each changes one thing for one run of the calibrant, and puts it back for the next."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from imsdaq.acquisition.recording import acquire
from imsdaq.acquisition.setup import Experiment
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import Stop
from imsdaq.analysis.from_run import measure_run_file
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from imsdaq.storage.building import sole_writer
from imsdaq.storage.run import read_run
from imsdaq.storage.trips import open_trip
from imsdaq.validation.bounds import CLUSTERING, GAS_SPEED, GATE_DELAY, GATE_DEPLETION, KEYS, SPACE_CHARGE, compared
from imsdaq.validation.calibrant import with_settings
from imsdaq.validation.hands_on import Declined, Person, Unanswered, tube_dead
from imsdaq.validation.loopback import opening_level
from imsdaq.validation.sheet import Item, Sheet
from imsdaq_calibration import changed_runs
from imsdaq_calibration.changed_runs import AFTER, CHANGED, ComparedTimes, Found
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.units import convert, kind_of, split_quantity

_WIDTH, _FLOW, _CURRENT, _PULSERS = "width", "flow", "current", "pulsers"
GUIDED_CHECKS = {
    _WIDTH: (GATE_DEPLETION,),
    _FLOW: (GAS_SPEED, CLUSTERING),
    _CURRENT: (SPACE_CHARGE,),
    _PULSERS: (GATE_DELAY,),
}
"""In the order in which they are made, with the keys of the bench file that each measures."""
_U_FLOW_RATIO = 0.03  # assumed, as a share: two readings of a rotameter
_LEAST_FACTOR, _MOST_FLOW_FACTOR = 1.3, 5.0
_NOT_AS_BEFORE = 0.002
_AT_THE_PULSERS = "Switch off the ion source and the pulsers' own supplies, and ground the tube."

Arithmetic = Callable[[ComparedTimes, Array], Sequence[Found]]
"""Takes the three runs' times and areas, and gives what was found for each of a check's keys."""


def guided_items(checks: Sequence[str]) -> list[Item]:
    return [(check, key) for check in checks for key in GUIDED_CHECKS[check]]


def run_names(check: str) -> tuple[str, str]:
    return f"{check}-changed.h5", f"{check}-back.h5"


class _NoResult(Exception):
    """Why a check gives no bound, although nothing is wrong with the bench."""


class GuidedChecks:
    def __init__(
        self, calibrant: Experiment, surroundings: Surroundings, stop: Stop, sheet: Sheet, run: Path, log_path: Path
    ) -> None:
        """`run` is the calibrant's, which was measured as usual. The others are stored beside it."""
        self._calibrant = calibrant
        self._usual_run = run
        self._bench = calibrant.setup.bench
        self._surroundings = surroundings
        self._stop = stop
        self._sheet = sheet
        self._log_path = log_path
        self._analysed = cache(measure_run_file)
        self.findings: dict[str, Found] = {}
        self.to_put_back = ""
        """What may have been left changed, as a sentence."""

    def run(self, checks: Sequence[str], lead_delay_s: float) -> None:
        """`lead_delay_s` is how much later gate 1's lead was found to be than gate 2's. A swap leaves the leads."""
        procedures: dict[str, Callable[[], None]] = {
            _WIDTH: self._two_widths,
            _FLOW: self._two_flows,
            _CURRENT: self._two_currents,
            _PULSERS: partial(self._swapped_pulsers, lead_delay_s),
        }
        for check in checks:
            try:
                _require_no_trip(self._usual_run)
                procedures[check]()
            except Declined:
                self.to_put_back = ""
                self._sheet.skip_rest("The operator skipped it.", check)
            except _NoResult as reason:
                self._sheet.skip_rest(str(reason), check)
            except Unanswered as reason:
                self._sheet.skip_rest(str(reason))
                return
            except (UnsafeBench, Interrupted):
                raise
            except (ImsdaqError, InstrumentError) as error:
                summary = error.summary if isinstance(error, ImsdaqError) else None
                self._sheet.fail(guided_items([check])[0], summary.reason if summary else str(error))
                self._sheet.skip_rest("A guided check failed.")
                return

    def _two_widths(self) -> None:
        usual_s = self._calibrant.method.pulse_width_s
        changed = self._measure(run_names(_WIDTH)[0], pulse_width=f"{round(1e6 * usual_s / 2)} us")
        widths_s = [_pulse_width_s(each) for each in (self._usual_run, changed)]
        self._conclude(
            _WIDTH,
            changed,
            lambda times, areas: [changed_runs.gate_depletion(areas, widths_s[0], widths_s[1], times.time_s[CHANGED])],
        )

    def _two_flows(self) -> None:
        with self._hands_on() as person:
            usual = person.ask("Type what the drift gas's flow meter shows now", _flow_reading, may_skip=True)
            if not usual[0]:
                raise _NoResult("It needs a gas that flows.")
            back = f"Set the drift gas's flow back to {usual[0]:g} {usual[1]}".strip() + "."
            self.to_put_back = back
            task = f"Set the drift gas's flow to about {usual[0] / 2:g} {usual[1]}".strip()
            question = f"{task}. Then stand clear, and type what its meter shows"
            ratio = person.ask(question, partial(_flow_ratio, usual), may_skip=True)
        notes = f"The drift gas's flow was {ratio:.3g} times the usual one, whatever the bench file says."
        changed = self._measure(run_names(_FLOW)[0], notes=notes)
        self._put_back(back)
        found = Found(ratio, _U_FLOW_RATIO * ratio)
        self._conclude(_FLOW, changed, lambda times, areas: changed_runs.gas_speed_and_vapour(times, found))

    def _two_currents(self) -> None:
        back = "Bring the ion current back to what it was."
        with self._hands_on() as person:
            self.to_put_back = back
            task = (
                "Lower the ion current to about half at the source, and leave the gas and the amplifier as they are. "
                "The source has a high voltage of its own."
            )
            person.have_done(task, may_skip=True)
        changed = self._measure(run_names(_CURRENT)[0], notes="The ion current was lowered.")
        self._put_back(back)

        def arithmetic(times: ComparedTimes, areas: Array) -> list[Found]:
            ratio = changed_runs.area_ratio(areas[..., 0])
            if abs(math.log(ratio.value)) < math.log(_LEAST_FACTOR):
                raise _NoResult(f"The peaks had {ratio.value:.0%} of their usual area. It needs about half.")
            return [changed_runs.space_charge(times, ratio)]

        self._conclude(_CURRENT, changed, arithmetic)

    def _swapped_pulsers(self, lead_delay_s: float) -> None:
        if 2 not in self._bench.meters:
            raise _NoResult("It needs both gates to be pulsed.")
        gates = self._calibrant.setup.driver_settings[self._bench.instrument_for("gates") or ""]
        if opening_level(gates, 1) != opening_level(gates, 2):
            raise _NoResult("It needs two pulsers that open at the same level.")
        back = f"{_AT_THE_PULSERS} Swap the two pulsers back, take the ground off, and switch them and the source on."
        with self._hands_on() as person:
            self.to_put_back = back
            task = (
                f"Go on only if each pulser can stand gate 1's voltage. {_AT_THE_PULSERS} Swap the two pulsers, and "
                "leave each of the generator's leads with its gate. Take the ground off, and switch the pulsers and "
                "the source on."
            )
            person.have_done(task, may_skip=True)
        changed = self._measure(run_names(_PULSERS)[0], notes="The pulsers were swapped.")
        self._put_back(back)

        def arithmetic(times: ComparedTimes, areas: Array) -> list[Found]:
            pulsers_s = changed_runs.gate_delay_s(times)
            return [replace(pulsers_s, value=pulsers_s.value + lead_delay_s)]

        self._conclude(_PULSERS, changed, arithmetic)

    def _hands_on(self) -> AbstractContextManager[Person]:
        return tube_dead(self._calibrant.setup, self._surroundings, self._stop, self._log_path)

    def _put_back(self, task: str) -> None:
        with self._hands_on() as person:
            person.have_done(task, may_skip=False)
            self.to_put_back = ""

    def _measure(self, name: str, **settings: str) -> Path:
        path = self._usual_run.with_name(name)
        with sole_writer(path):
            acquire(with_settings(self._calibrant, settings), self._surroundings, path, stop=self._stop)
        _require_no_trip(path)
        return path

    def _conclude(self, check: str, changed: Path, arithmetic: Arithmetic) -> None:
        """Measures once more as usual, which takes out a steady drift. That run is the next check's first."""
        before, self._usual_run = self._usual_run, self._measure(run_names(check)[1])
        try:
            times, areas = compared([self._analysed(each) for each in (before, changed, self._usual_run)])
            findings = arithmetic(times, areas)
        except (InputError, DataError) as error:
            raise _NoResult(f"Its runs cannot be compared: {str(error).rstrip('.')}.") from error
        if abs(shift := times.shift(AFTER)) > _NOT_AS_BEFORE:
            raise _NoResult(
                f"The drift times of {self._usual_run.name} are {100 * shift:+.2f} % from those of {before.name}. "
                "Check that everything was put back, and let the tube settle."
            )
        for name, found in zip(GUIDED_CHECKS[check], findings, strict=True):
            self.findings[name], key = found, KEYS[name]
            limit = None if name == GAS_SPEED else key.limit(found)
            numbers = {"value": key.scale * found.value, "highest": limit, "unit": key.unit}
            shown = "" if limit is None else f"{limit:g} {key.unit}"
            self._sheet.judge((check, name), True, key.measured(found), shown, "", **numbers)


def _require_no_trip(path: Path) -> None:
    """One that came while ramping down has left its run complete."""
    if message := open_trip(read_run(path, with_data=False)):
        raise ImsdaqError(message)


def _pulse_width_s(path: Path) -> float:
    """As the hardware quantised it."""
    gates = read_run(path, with_data=False).steps[0].program.gates
    return next(gate[0].width_s for gate in gates if not isinstance(gate, str))


def _flow_reading(answer: str) -> tuple[float, str]:
    """Only the ratio of two readings counts, so any unit will do, or none."""
    value, unit = split_quantity(answer)
    if value < 0:
        raise ValueError("a flow cannot be negative")
    return value, unit


def _flow_ratio(usual: tuple[float, str], answer: str) -> float:
    value, unit = _flow_reading(answer)
    if unit and usual[1] and unit.casefold() != usual[1].casefold():
        if kind_of(usual[1]) != "a flow":
            raise ValueError(f"the first reading was in {usual[1]}")
        value = convert(value, unit, usual[1])
    ratio = value / usual[0]
    if not ratio or not _LEAST_FACTOR <= max(ratio, 1 / ratio) <= _MOST_FLOW_FACTOR:
        raise ValueError(f"the two flows must differ by a factor of {_LEAST_FACTOR:g} to {_MOST_FLOW_FACTOR:g}")
    return ratio
