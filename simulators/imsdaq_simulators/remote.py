"""Reaches a bench in another process, for the two things that have no socket: libdwf and the operator."""

import base64
import json
import socket
import socketserver
import threading
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any

import numpy as np

from imsdaq_simulators.analog_discovery import AnalogDiscoverySimulator
from imsdaq_simulators.analog_discovery.library import DwfFailure
from imsdaq_simulators.instrument import Simulator
from imsdaq_simulators.operator import SimulatedOperator
from imsdaq_simulators.server import LOOPBACK

_TIMEOUT_S = 30.0
_GONE = "The simulated bench has gone away"


def _encode(message: object) -> bytes:
    def pack(value: Any) -> object:
        if isinstance(value, np.ndarray):
            return {"float64": base64.b64encode(value.tobytes()).decode()}
        return value.decode("latin-1") if isinstance(value, bytes) else value.item()

    return json.dumps(message, default=pack).encode() + b"\n"


class BenchServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, simulators: Iterable[Simulator], operator: SimulatedOperator) -> None:
        super().__init__((LOOPBACK, 0), _Connection)
        self.operator = operator
        self.discovery = next((each for each in simulators if isinstance(each, AnalogDiscoverySimulator)), None)
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()


class _Connection(socketserver.StreamRequestHandler):
    server: BenchServer
    disable_nagle_algorithm = True

    def handle(self) -> None:
        holds_device = False
        with suppress(OSError, ValueError):
            for line in self.rfile:
                name, inputs = json.loads(line)
                try:
                    self.wfile.write(_encode({"result": self._call(name, inputs)}))
                    holds_device = {"FDwfDeviceConfigOpen": True, "FDwfDeviceClose": False}.get(name, holds_device)
                except DwfFailure as failure:
                    self.wfile.write(_encode({"failure": failure.args}))
                except OSError:
                    holds_device |= name == "FDwfDeviceConfigOpen"
                    raise
        if holds_device and self.server.discovery:
            self.server.discovery.program_died()

    def _call(self, name: str, inputs: list[Any]) -> Any:
        if name == "ask":
            return self.server.operator.ask(*inputs)
        if self.server.discovery is None:
            raise DwfFailure(1, "This bench has no Analog Discovery")
        return self.server.discovery.call(name, inputs)


class RemoteBench:
    def __init__(self, port: int) -> None:
        self._port = port
        with socket.create_connection((LOOPBACK, port), _TIMEOUT_S) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._stream = connection.makefile("rwb")

    def call(self, name: str, inputs: list[Any]) -> Any:
        try:
            self._stream.write(_encode([name, inputs]))
            self._stream.flush()
            reply = json.loads(self._stream.readline())
        except (OSError, ValueError) as error:
            raise DwfFailure(1, _GONE) from error
        if "failure" in reply:
            raise DwfFailure(*reply["failure"])
        result = reply["result"]
        if isinstance(result, dict):
            return np.frombuffer(base64.b64decode(result["float64"]))
        return tuple(result) if isinstance(result, list) else result

    def ask(self, question: str) -> str:
        """Over a connection of its own, since a stop may break in and leave the answer unread."""
        with suppress(OSError), closing(RemoteBench(self._port)) as apart:
            return str(apart.call("ask", [question]))
        raise DwfFailure(1, _GONE)

    def close(self) -> None:
        with suppress(OSError):
            self._stream.close()
