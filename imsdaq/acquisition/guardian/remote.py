"""The runner's side: it passes calls and heartbeats to the guardian, and switches off itself if the guardian fails."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from imsdaq.acquisition.console import OperatorAt
from imsdaq.acquisition.guardian.channel import SILENT_FOR_S, Channel, Message
from imsdaq.acquisition.guardian.standby import start_apart
from imsdaq.acquisition.rescue import GUARDIAN_MODULE, Outputs
from imsdaq.acquisition.stopping import Vigil, interruption_of, note_progress, ticks
from imsdaq.core.errors import ImsdaqError, Interrupted
from imsdaq_drivers.context import Operator
from imsdaq_drivers.roles import Identity

_LOOK_EVERY_S = 0.2
_START_S = 300.0
_FAREWELL_S = 3.0


class RemoteGuardian:
    def __init__(
        self,
        outputs: Outputs,
        vigil: Vigil,
        operator: Operator,
        log_path: Path,
        run_path: Path | None,
        replayable: bool,
    ) -> None:
        self.failure: Exception | None = None
        """Once there is one, the guardian takes no more calls, and frees the supply's port."""
        self.identity: Identity | None = None
        self.trip: str | None = None
        self.cautions: tuple[str, ...] = ()
        self._outputs = outputs
        self._vigil = vigil
        self._operator = OperatorAt(outputs.supply_name, operator)
        self._replies: SimpleQueue[Message] = SimpleQueue()
        self._turn = threading.Lock()
        self._silent_s = 0.0
        self._was_switched_on = False
        self._ready, self._let_go, self._ended, self._closed = (threading.Event() for _ in range(4))
        self._process = start_apart(GUARDIAN_MODULE)
        assert self._process.stdout is not None and self._process.stdin is not None
        self._channel = Channel(self._process.stdout, self._process.stdin, self._receive)
        self._channel.send(
            bench_name=outputs.setup.file.name,
            bench_text=outputs.setup.file.text,
            guarded=outputs.shared,
            owns_supply=outputs.has_port,
            log_path=str(log_path.resolve()),
            run_path=str(run_path.resolve()) if run_path else "",
            record_calls=replayable,
            runner_id=os.getpid(),
            python_path=[str(folder) for folder in sys.path],
        )
        threading.Thread(target=self._beat, daemon=True).start()

    def wait_until_ready(self, check_stop: Callable[[], None]) -> None:
        waited_s = 0.0
        for elapsed_s in ticks(self._ready, 0.02):
            check_stop()
            if self.failure or (waited_s := waited_s + elapsed_s) > _START_S:
                raise self.failure or ImsdaqError(_DID_NOT_START)

    def call(self, method: str, *arguments: Any, **named: Any) -> Any:
        note_progress()
        with self._turn:
            self._was_switched_on |= method == "switch_on"
            if not self.failure:
                self._channel.send(call=method, arguments=arguments, named=named)
            while "returned" not in (reply := self._next_reply()):
                if "raised" in reply:
                    raise reply["raised"]
                try:
                    self._channel.send(answer=self._operator.ask(reply["question"]))
                except Exception as error:
                    self._channel.send(answer=error)
            return reply["returned"]

    def close(self) -> None:
        """If the supply is not confirmed off, the guardian lives on and keeps trying."""
        self._channel.send(leave=True)
        if self._ready.is_set():
            self._let_go.wait(_FAREWELL_S)
        else:
            self._process.kill()
        self._closed.set()
        self._channel.close()

    def _next_reply(self) -> Message:
        try:
            while not (self.failure and self._replies.empty()):
                with suppress(Empty):
                    return self._replies.get(timeout=_LOOK_EVERY_S)
        except KeyboardInterrupt:  # the reply would be taken for that of the next call
            self._fail(Interrupted("Stopped by Ctrl-C."))
            raise
        return {"raised": self.failure}

    def _receive(self, message: Message | None) -> None:
        if message is None:
            if not self._let_go.is_set():
                self._fail(ImsdaqError(_ENDED if self._ready.is_set() else _DID_NOT_START))
            self._ended.set()
            self._process.wait()
            return
        self._silent_s, self.identity, self.trip = 0.0, message["identity"], message["trip"]
        if message["failure"] and not self._closed.is_set():
            self._vigil.abort(message["failure"])
        if message.keys() & {"returned", "raised", "question"}:
            self._replies.put(message)
        self.failure = self.failure or message["failure"]
        if "cautions" in message:
            self.cautions = message["cautions"]
            self._ready.set()
        if "let_go" in message:
            self._let_go.set()

    def _fail(self, failure: Exception) -> None:
        if not self._closed.is_set():
            self._vigil.abort(failure)
        self.failure = self.failure or failure

    def _beat(self) -> None:
        vigil = self._vigil
        for elapsed_s in ticks(self._closed):
            stop = vigil.failure or interruption_of(vigil.stop)
            self._channel.send(stop=stop, urgent=bool(stop and (vigil.failure or vigil.stop.urgent)))
            self._silent_s += elapsed_s if self._ready.is_set() else 0.0
            if self._silent_s > SILENT_FOR_S:
                self._fail(ImsdaqError(_SILENT))
                self._process.kill()  # which frees the port
                break
            if self._ended.is_set():
                break
        if self._was_switched_on and self._outputs.has_port and not self._let_go.is_set() and not self._closed.is_set():
            self._outputs.switch_off()  # here, since the runner's own thread may be stuck


_DID_NOT_START = "The guardian process did not start, so the high voltage stays off. Reinstall imsdaq."
_ENDED = "The guardian process ended, so the run was stopped."
_SILENT = f"The guardian process did not answer for {SILENT_FOR_S:g} s, so the run was stopped."
