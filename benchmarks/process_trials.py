"""One real run, of which a process is killed, suspended or hung, judged by the simulated supply itself."""

import random
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import imsdaq
from benchmarks.fault_trials import WIRED, Verdict, finish, require_steps
from benchmarks.served_runs import ServedRun, comes_true, served_run

OFF_WITHIN_S = 10.0
_STUCK_AFTER_S = 4.0
_TUBE_LIMIT_V = 8000.0
_EVENTS_WITH_THE_SUPPLY_ON = 75
_Undo = Callable[[], object] | None


@dataclass(frozen=True)
class Mishap:
    strike: Callable[[ServedRun], _Undo]
    """Returns what undoes it, if anything."""
    told: str | None = None
    """What a runner that survives has to say."""
    before: Callable[[ServedRun], object] = lambda run: None
    waits_s: float = 0.0
    """How long imsdaq is meant to put up with it."""


class _TooLate(Exception):
    """The run ended before it could be made to hang."""


def _kill(*processes: psutil.Process) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _suspend(*processes: psutil.Process) -> _Undo:
    def wake() -> None:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()

    for process in processes:
        with suppress(psutil.NoSuchProcess):  # the stage that starts a standby ends by itself
            process.suspend()
    return wake


def _kill_the_tree(run: ServedRun) -> None:
    _suspend(*(tree := [*run.runner().children(recursive=True), run.runner()]))  # so that none of them can react
    _kill(*tree)


def _kill_the_guardian(run: ServedRun) -> _Undo:
    _kill(*run.helpers("process"))
    return run.end_the_hang


def _hang(run: ServedRun, how: str = "stick") -> _Undo:
    run.order(how)
    if not comes_true(lambda: run.named("hanging") or run.process.poll() is not None) or not run.named("hanging"):
        raise _TooLate
    return run.end_the_hang


def _order(trick: str) -> Callable[[ServedRun], _Undo]:
    def strike(run: ServedRun) -> _Undo:
        run.order(trick)
        return run.end_the_hang

    return strike


def _ask_safe(run: ServedRun) -> _Undo:
    if not imsdaq.safe(run.folder / "served.toml").supply_off:
        raise AssertionError("`safe` did not confirm that the supply is off.")
    return run.end_the_hang


def _suspend_both_and_ask_safe(run: ServedRun) -> _Undo:
    wake = _suspend(run.runner(), *run.helpers("process"))
    _ask_safe(run)
    return wake


def _fork(run: ServedRun) -> None:
    run.order("fork")
    run.wait_for("forked")


def _kill_the_parent(run: ServedRun) -> _Undo:
    """The child has the gates' device open too, so the gates can be closed only once it has ended."""
    _kill(run.runner())
    return psutil.Process(run.named("forked")[0]["process"]).kill


def _jam_the_supplys_driver(run: ServedRun) -> None:
    """The supply ignores this connection from now on, and its driver would wait ten minutes for the reply."""
    fault = run.truth.faults.plant("freeze", "supply")
    comes_true(lambda: fault.struck)


def _is_alive(process: psutil.Process) -> bool:
    return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)


def _kill_the_standby(run: ServedRun) -> None:
    comes_true(lambda: run.is_on)
    _kill(*(dead := run.helpers("standby")))

    def is_replaced() -> bool:
        with suppress(psutil.Error):  # the first stage, which starts the standby, ends at once
            new = [each for each in run.helpers("standby") if each not in dead]
            return bool(set(new) - set(run.runner().children(recursive=True))) and all(map(_is_alive, new))
        return False

    comes_true(is_replaced)


MISHAPS = {
    "runner killed": Mishap(lambda run: _kill(run.runner())),
    "runner killed with its children": Mishap(_kill_the_tree),
    "runner suspended": Mishap(lambda run: _suspend(run.runner()), "suspended or frozen"),
    "runner frozen": Mishap(lambda run: _hang(run, "freeze"), "suspended or frozen"),
    "runner stuck": Mishap(_hang, "safety.stuck_after", waits_s=_STUCK_AFTER_S),
    "runner stuck, then Ctrl-C": Mishap(_order("ctrl_c"), "Stopped by Ctrl-C", _hang),
    "runner stuck, then Stop": Mishap(_order("stop"), "Stopped by the host program", _hang),
    "runner stuck, then safe": Mishap(_ask_safe, "Stopped by `imsdaq safe`", _hang),
    "guardian killed": Mishap(_kill_the_guardian, "guardian process ended"),
    "guardian suspended": Mishap(lambda run: _suspend(*run.helpers("process")), "guardian process did not answer"),
    "guardian stuck": Mishap(_jam_the_supplys_driver, "safety.stuck_after", waits_s=_STUCK_AFTER_S),
    "guardian stuck, then Ctrl-C": Mishap(_order("ctrl_c"), "Stopped by Ctrl-C", _jam_the_supplys_driver),
    "guardian stuck, runner killed": Mishap(lambda run: _kill(run.runner()), None, _jam_the_supplys_driver),
    "guardian killed, runner stuck": Mishap(_kill_the_guardian, "guardian process ended", _hang),
    "both suspended, then safe": Mishap(_suspend_both_and_ask_safe, "The high voltage is off"),
    "standby killed, then the other two": Mishap(_kill_the_tree, None, _kill_the_standby),
    "standby suspended, runner killed": Mishap(
        lambda run: _kill(run.runner()), None, lambda run: _suspend(*run.helpers("standby"))
    ),
}
if sys.platform != "win32":
    MISHAPS["runner killed, its forked child lives"] = Mishap(_kill_the_parent, None, _fork)


def process_trial(
    folder: Path, name: str, seed: int, *, garbled: bool = False, resumed: bool = True
) -> tuple[Verdict, float | None]:
    """Also returns how long switching off took beyond `waits_s`, if the supply was still on at the mishap.

    A run that is not `resumed` is so long that it is still going at the mishap on any computer.
    """
    chance, mishap, verdict = random.Random(seed), MISHAPS[name], Verdict([], struck=True, ending=name)
    bench: dict[str, Any] = {"tube.max_voltage": f"{_TUBE_LIMIT_V} V"}
    bench |= {"safety.stuck_after": f"{_STUCK_AFTER_S} s"} if mishap.waits_s else {}
    bench |= {"instruments.supply.timeout": "10 min"} if name.startswith("guardian stuck") else {}
    with served_run(folder, bench, {"replicates": 3 if resumed else 200}, hosted=True) as run:
        settings = _remembering_settings(run)
        if garbled and "instruments.supply.timeout" not in bench:  # with that timeout, a lost reply is a jam
            for kind in ("garbled_command", "garbled_reply"):
                for instrument in ("supply", chance.choice(WIRED)):
                    verdict.faults.append(
                        (kind, instrument, chance.randrange(400 if instrument == "supply" else 30), 1)
                    )
                    run.truth.faults.plant(*verdict.faults[-1])
        events = 3 + chance.randrange(_EVENTS_WITH_THE_SUPPLY_ON)
        comes_true(lambda: (len(run.events) >= events and run.is_on) or run.process.poll() is not None, 200)
        time.sleep(chance.uniform(0, 0.3))
        reaction_s = None
        with suppress(_TooLate):
            reaction_s = _strike(run, mishap, settings, verdict) if run.is_on else None
        verdict.struck = reaction_s is not None
        run.ended()
        if run.is_on:
            verdict.violations.append("supply left on")
        if not comes_true(run.truth.gates_closed):
            verdict.violations.append("gates left open")
        if highest_V := max((volts for _, volts, on in settings if on and volts > _TUBE_LIMIT_V + 1), default=0.0):
            verdict.violations.append(f"above the limit: {highest_V:.0f} V")
        run.truth.faults.planted.clear()
        imsdaq.recover(out := folder / "run.h5")
        reported = [(each["step"], each["attempt"]) for each in run.named("step_done")]
        (finish if resumed else require_steps)(out, reported, verdict)
    return verdict, reaction_s


def _strike(run: ServedRun, mishap: Mishap, settings: list[tuple[float, float, bool]], verdict: Verdict) -> float:
    mishap.before(run)
    struck_s = time.monotonic()
    undo = mishap.strike(run)
    if not comes_true(lambda: not run.is_on):
        verdict.violations.append("supply left on")
        _kill(run.runner())
        return float("inf")
    off_s = next(at_s for at_s, _, on in settings[[on for *_, on in settings].index(True) :] if not on)
    if undo:
        undo()
    run.ended()
    if any(on for at_s, _, on in settings if at_s > off_s):
        verdict.violations.append("switched on again")
    if mishap.told and mishap.told not in run.said and not verdict.faults:
        verdict.violations.append(f"not told: {run.said}")
    return off_s - struck_s - mishap.waits_s


def _remembering_settings(run: ServedRun) -> list[tuple[float, float, bool]]:
    """Each time that the supply's output is changed: when, to which voltage, and whether it is on."""
    supply, settings = run.truth.high_voltage, list[tuple[float, float, bool]]()
    drive = supply.drive

    def remember(*arguments: Any, **keywords: Any) -> None:
        drive(*arguments, **keywords)
        settings.append((time.monotonic(), abs(supply.target_V), supply.enabled))

    supply.drive = remember  # type: ignore[method-assign]
    return settings
