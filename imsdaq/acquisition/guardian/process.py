"""The guardian's own process. It serves the runner until the first reason to stop, and then only switches off."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

import psutil

from imsdaq.acquisition.call_log import record_calls
from imsdaq.acquisition.guardian.channel import SILENT_FOR_S, Channel, Message
from imsdaq.acquisition.guardian.keeper import FORGET_TRIP, Keeper, KeptSupply
from imsdaq.acquisition.guardian.standby import Standby
from imsdaq.acquisition.instruments import create_driver
from imsdaq.acquisition.outputs import outputs_only
from imsdaq.acquisition.rescue import STOPPED_BY_SAFE, Outputs
from imsdaq.acquisition.safety import GENTLE_STOP_S, open_gates_message, switch_supply_off, unsafe_message
from imsdaq.acquisition.simulation import surroundings_of
from imsdaq.acquisition.stopping import ticks
from imsdaq.acquisition.windows import guardian_cautions, told_first
from imsdaq.core.errors import ImsdaqError, Interrupted
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.wire_log import append_to_wire_log, wire_line
from imsdaq_drivers.context import DriverContext, NobodyThere

_TICK_S = 0.1
_READ_EVERY_S = 2.0
_STUCK_IN_THE_DRIVER_S = 3.0
_DISK_WAIT_S = 2.0
_PATIENCE_S, _BETWEEN_ROUNDS_S = 120.0, 2.0


@dataclass(frozen=True)
class Orders:
    """What the runner tells the guardian at its start."""

    bench_name: str
    bench_text: str
    guarded: list[str]
    """Those of the supply and the gate generator that outlive the runner."""
    owns_supply: bool
    """Not so for a supply that is simulated in the runner, or worked by hand."""
    log_path: str
    run_path: str
    """Where a trip is to be noted; empty if the work cannot be resumed."""
    record_calls: bool
    runner_id: int
    python_path: list[str]


class _Post:
    """What the guardian and its standby share: the bench, the wire log, and what to do once the runner cannot."""

    def __init__(self, orders: Orders) -> None:
        sys.path += [folder for folder in orders.python_path if folder not in sys.path]  # for a host's own drivers
        self.orders = orders
        self.setup = outputs_only(SettingsFile(orders.bench_name, orders.bench_text)).setup
        self.now_s: Callable[[], float] = time.time
        self._runner = _process_or_none(orders.runner_id)
        self._scribe = ThreadPoolExecutor(max_workers=1)  # so that a disk that hangs delays no switch-off

    def runner_has_ended(self) -> bool:
        with suppress(psutil.Error):
            return not (self._runner and self._runner.is_running() and self._runner.status() != psutil.STATUS_ZOMBIE)
        return True

    def write_later(self, writing: Callable[..., None], *arguments: Any) -> None:
        self._scribe.submit(writing, *arguments)

    def finish_writing(self) -> None:
        wait([self._scribe.submit(lambda: None)], _DISK_WAIT_S)

    def log(self, name: str, direction: str, data: bytes) -> None:
        self.write_later(append_to_wire_log, Path(self.orders.log_path), wire_line(self.now_s(), name, direction, data))

    def tell(self, news: str) -> None:
        self.log("guardian", "!", news.encode())

    def keep_trying(self, *, supply: bool, gates: bool) -> None:
        """A dead program's port or connection can linger, and a cable can be put back."""
        gates &= self.setup.bench.instrument_for("gates") in self.orders.guarded
        give_up_s, told = time.monotonic() + _PATIENCE_S, ""
        while supply or gates:
            with surroundings_of(self.setup, NobodyThere()) as surroundings:
                outputs, clock, news = Outputs(self.setup, surroundings), surroundings.clock, []
                self.now_s = clock.now_s
                # A new run that has the locks by now makes the bench safe itself. No error may end these tries.
                with suppress(Exception):
                    if supply:
                        supply = bool(problem := outputs.switch_off(wait_s=1.0).problem)
                        news.append(unsafe_message(problem) if problem else "The supply is off.")
                with suppress(Exception):
                    if gates:
                        gates = bool(problem := outputs.close_gates(wait_s=1.0))
                        news.append(open_gates_message(problem) if problem else "The gates are closed.")
                if news and told != (told := " ".join(news)):
                    self.tell(told)
                if time.monotonic() > give_up_s:
                    return
                if supply or gates:
                    clock.sleep(_BETWEEN_ROUNDS_S)


class _Guardian:
    """The main thread only watches. A second one works the supply, and may be stuck in its driver."""

    def __init__(self, post: _Post, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._post = post
        self._failure: Exception | None = None
        self._keeper: Keeper | None = None
        self._standby: Standby | None = None
        self._requests: SimpleQueue[Message] = SimpleQueue()
        self._answers: SimpleQueue[Message] = SimpleQueue()
        self._heartbeat: Message | None = None
        self._left = self._abandoned = False
        self._runner_is_gone, self._commanded_off, self._finished = (threading.Event() for _ in range(3))
        self._channel = Channel(incoming, outgoing, self._receive)

    def watch(self) -> None:
        signal.signal(signal.SIGTERM, lambda *_: self._stop_for("the system (SIGTERM)"))
        silent_s = stopping_s = unheeded_s = 0.0
        with told_first(self._stop_for, self._commanded_off):
            threading.Thread(target=self._work, daemon=True).start()
            heartbeat: Message = {}
            for elapsed_s in ticks(self._finished, _TICK_S):
                silent_s += elapsed_s
                if latest := self._heartbeat:
                    heartbeat, self._heartbeat, silent_s = latest, None, 0.0
                    self._send()
                if self._post.runner_has_ended():  # its pipe would stay open in a child that it has forked
                    self._receive(None)
                if self._keeper and self._keeper.may_be_on:
                    stopping_s += elapsed_s if heartbeat.get("stop") else 0.0
                    if heartbeat.get("urgent") or stopping_s > GENTLE_STOP_S:
                        self._abort(heartbeat["stop"])
                    elif silent_s > SILENT_FOR_S:
                        self._abort(ImsdaqError(_SILENT_RUNNER))
                unheeded_s += elapsed_s if self._failure and not self._commanded_off.is_set() else 0.0
                if unheeded_s > _STUCK_IN_THE_DRIVER_S:
                    # Only the end of this process frees the port. The runner and the standby both take over.
                    self._post.tell(f"{self._failure} The supply's driver is stuck, so its port is opened afresh.")
                    return

    def _receive(self, message: Message | None) -> None:
        if message is None:
            if not self._runner_is_gone.is_set():
                self._abandoned = True
                self._abort(ImsdaqError("The runner ended without making the bench safe."))
                self._runner_is_gone.set()
        elif "leave" in message:
            self._left = True
            self._runner_is_gone.set()
            self._requests.put(message)
        elif "call" in message:
            self._requests.put(message)
        elif "answer" in message:
            self._answers.put(message)
        else:
            self._heartbeat = message

    def _send(self, **message: Any) -> None:
        identity, trip = (self._keeper.identity, self._keeper.trip) if self._keeper else (None, None)
        self._channel.send(failure=self._failure, identity=identity, trip=trip, **message)

    def _stop_for(self, reason: str) -> None:
        self._abort(Interrupted(f"Stopped by {reason}."))

    def _abort(self, failure: Exception) -> None:
        self._failure = self._failure or failure
        if self._keeper:
            self._keeper.failure = self._failure

    def _work(self) -> None:
        post = self._post
        try:
            confirmed = self._keep_the_supply()
        except Exception as error:
            confirmed = not (self._keeper and self._keeper.may_be_on)
            self._abort(error if isinstance(error, ImsdaqError) else ImsdaqError(f"The guardian failed ({error})."))
        self._commanded_off.set()
        self._send(let_go=True)
        with suppress(ImsdaqError):  # a served bench may be gone
            post.keep_trying(supply=not confirmed, gates=self._abandoned)
            if not self._abandoned and self._runner_is_gone.wait():  # until then, the runner holds the gates
                post.keep_trying(supply=False, gates=self._abandoned)
        if self._standby:
            self._standby.dismiss()
        self._finished.set()

    def _keep_the_supply(self) -> bool:
        """Returns whether it is confirmed off."""
        post = self._post
        with surroundings_of(post.setup, NobodyThere()) as surroundings, ExitStack() as port:
            outputs, post.now_s = Outputs(post.setup, surroundings), surroundings.clock.now_s
            with ExitStack() as serving:
                if post.orders.owns_supply:
                    port.enter_context(outputs.port_held())
                    port.callback(post.finish_writing)  # whoever opens the port next must find the note of a trip
                    serving.enter_context(outputs.served(lambda: self._stop_for(STOPPED_BY_SAFE)))
                    self._keeper = keeper = self._new_keeper(outputs, DriverContext(surroundings.clock, self, post.log))
                    port.callback(_disconnect, keeper)
                self._send(cautions=guardian_cautions() if post.orders.owns_supply else [])
                self._serve(outputs)
                if self._keeper and self._keeper.may_be_on:
                    with suppress(Exception):
                        self._keeper.switch_off()
                self._commanded_off.set()
            return self._confirm_off(outputs)

    def _new_keeper(self, outputs: Outputs, context: DriverContext) -> Keeper:
        setup, name = self._post.setup, outputs.supply_name

        def new_driver() -> Any:
            driver = create_driver(setup.bench, name, setup.driver_settings[name], context)
            if self._post.orders.record_calls:
                record_calls(driver, setup.bench.instruments[name], context.wire_log)
            return driver

        def note_trip(message: str) -> None:
            self._post.write_later(outputs.note_trip, message)

        return Keeper(new_driver(), new_driver, setup.bench.tube.max_voltage_V, self._abort, note_trip)

    def _serve(self, outputs: Outputs) -> None:
        read_at_s = 0.0
        while not (self._failure or self._left):
            with suppress(Empty):
                request = self._requests.get(timeout=_TICK_S)
                if "call" in request and not self._failure:
                    self._answer(request, outputs)
                    if request["call"] in ("switch_on", "read_supply"):
                        read_at_s = time.monotonic() + _READ_EVERY_S
            # The runner reads nothing while it waits for a person, a subscriber or another instrument.
            if self._keeper and self._keeper.meant_to_be_on and time.monotonic() > read_at_s:
                with suppress(Exception):
                    self._keeper.call("read_supply")
                read_at_s = time.monotonic() + _READ_EVERY_S

    def _answer(self, request: Message, outputs: Outputs) -> None:
        assert self._keeper is not None
        try:
            if request["call"] == "switch_on":
                self._standby = self._standby or Standby(vars(self._post.orders))
                outputs.note_user(self._post.orders.run_path)
            elif request["call"] == FORGET_TRIP:
                self._post.finish_writing()
            self._send(returned=self._keeper.call(request["call"], *request["arguments"], **request["named"]))
        except Exception as error:
            self._send(raised=error)

    def _confirm_off(self, outputs: Outputs) -> bool:
        keeper, problem = self._keeper, None
        if keeper and keeper.may_be_on:
            supply: Any = KeptSupply(keeper, keeper.driver)
            problem = switch_supply_off(supply, outputs.clock, tries=1)
            verdict = unsafe_message(problem) if problem else "The supply is off."
            self._post.tell(f"{self._failure or 'The runner could not switch off.'} {verdict}")
        elif self._abandoned:
            self._post.tell(f"{self._failure}")
        if self._standby and not problem:
            self._post.write_later(outputs.note_user, "")
        return problem is None

    def ask(self, question: str) -> str:
        """For a driver that needs something done at its instrument's panel."""
        self._send(question=question)
        while not self._failure:
            with suppress(Empty):
                if isinstance(answer := self._answers.get(timeout=_TICK_S)["answer"], Exception):
                    raise answer
                return str(answer)
        return NobodyThere().ask(question)


_SILENT_RUNNER = (
    f"The run's program was suspended or frozen for over {SILENT_FOR_S:g} s, so the guardian switched the supply off."
)


def _disconnect(keeper: Keeper) -> None:
    with suppress(Exception):
        keeper.driver.disconnect()


def _process_or_none(process_id: int) -> psutil.Process | None:
    with suppress(psutil.Error):
        return psutil.Process(process_id)
    return None


def stand_by(orders: dict[str, Any], guardian_dies: Callable[[], bool]) -> None:
    """For the standby. `guardian_dies` waits for that, or for the guardian to finish its work."""
    post = _Post(Orders(**orders))
    if guardian_dies():
        with suppress(ImsdaqError):
            post.keep_trying(supply=True, gates=(abandoned := post.runner_has_ended()))
            # Whoever ends a process tree gets to the runner a moment later. One that lives closes the gates itself.
            give_up_s = time.monotonic() + SILENT_FOR_S
            while not (abandoned or post.runner_has_ended() or time.monotonic() > give_up_s):
                time.sleep(_TICK_S)
            post.keep_trying(supply=False, gates=not abandoned and post.runner_has_ended())
        post.finish_writing()


def main() -> None:
    # A driver must not print into the pipe. And on Windows, loading a library hangs while stdin is being read.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with Path(os.devnull).open("r+b") as nothing:
        for stream in (0, 1):
            os.dup2(nothing.fileno(), stream)
    while not (line := incoming.readline()).strip():
        if not line:
            return
    post = _Post(Orders(**json.loads(line)))
    _Guardian(post, incoming, outgoing).watch()
    post.finish_writing()
    os._exit(0)  # a thread may be stuck


if __name__ == "__main__":
    main()
