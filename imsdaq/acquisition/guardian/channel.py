"""Messages between the runner and the guardian: a line of JSON each, over a pair of pipes."""

import dataclasses
import json
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

import numpy as np

from imsdaq.core.errors import ImsdaqError, InputError, Interrupted
from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import GateProgram, Identity, Pulse, Sampling, Shot, SupplyState

Message = dict[str, Any]
SILENT_FOR_S = 6.0
"""Each side gives the other up after this long without a heartbeat."""

_RECORDS = (Accuracy, GateProgram, Identity, Pulse, Sampling, Shot, SupplyState)
_ERRORS = (LinkError, SetupError, SupplyFault, InstrumentError, InputError, Interrupted, ImsdaqError)
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (*_RECORDS, *_ERRORS)} | {"array": np.array}


class Channel:
    """Threads of its own do the reading and the writing, so a peer that is suspended holds up nobody."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], receive: Callable[[Message | None], None]) -> None:
        """`receive` is given each message, and None at the end."""
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._outbox.put(b"\n")  # ends whatever a library has printed before
        threading.Thread(target=self._write, args=(outgoing,), daemon=True).start()
        threading.Thread(target=self._read, args=(incoming, receive), daemon=True).start()

    def send(self, **message: Any) -> None:
        self._outbox.put(json.dumps(message, default=_packed).encode() + b"\n")

    def close(self) -> None:
        self._outbox.put(None)

    def _write(self, outgoing: IO[bytes]) -> None:
        with suppress(OSError), outgoing:
            while line := self._outbox.get():
                outgoing.write(line)
                outgoing.flush()

    @staticmethod
    def _read(incoming: IO[bytes], receive: Callable[[Message | None], None]) -> None:
        with suppress(OSError), incoming:
            for line in incoming:
                try:
                    message = json.loads(line, object_hook=_unpacked)
                except ValueError:
                    continue
                if isinstance(message, dict):
                    receive(message)
        receive(None)


def _packed(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"kind": "array", "values": [value.tolist()]}
    kind = next((each for each in (*_RECORDS, *_ERRORS) if isinstance(value, each)), None)
    if isinstance(value, BaseException):
        message = str(value) if kind else f"The supply's driver failed ({type(value).__name__}: {value})."
        return {"kind": (kind or ImsdaqError).__name__, "values": [message]}
    if kind is None or not dataclasses.is_dataclass(kind):
        raise TypeError(f"a {type(value).__name__} is no value that a role gives")
    return {"kind": kind.__name__, "values": [getattr(value, field.name) for field in dataclasses.fields(kind)]}


def _unpacked(values: Message) -> Any:
    if values.keys() == {"kind", "values"}:
        return _KINDS[values["kind"]](*_frozen(values["values"]))
    return {key: _frozen(value) for key, value in values.items()}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
