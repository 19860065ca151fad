"""Serves one simulated instrument on a loopback socket, to one client at a time."""

import _thread
import re
import select
import socket
import threading
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement, Simulator

LOOPBACK = "127.0.0.1"


class WireSimulator(Simulator):
    """Subclasses answer commands in `respond`. The faults of the wire itself are handled here."""

    fault_kinds: ClassVar[tuple[str, ...]] = (
        *("silent", "freeze", "ctrl_c", "late_reply", "decimal_comma", "unit_signs", "end_cr", "end_lf", "end_none"),
        *("stale_connection", "reset_on_open", "new_port", "unplug", "garbled_command", "garbled_reply"),
    )
    command_frame: ClassVar[re.Pattern[bytes]] = re.compile(rb"([^\r\n]*)[\r\n]")
    reply_end: ClassVar[str] = "\r\n"
    latency_s: ClassVar[float] = 0.01
    """Bench time that each answered command takes."""
    chatter_interval_s: ClassVar[float | None] = None
    """If set, `chatter` is sent whenever the client has been quiet for this much real time."""

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self.port = 0
        self._stop_signal, self._stop_seen = socket.socketpair()
        self._thread: threading.Thread | None = None
        self._held_reply = b""
        self._silent = False
        self._moving = False
        self._line_noise = bench.chance.stream(f"{self.name} garbling")
        self.garbled: list[tuple[bytes, bytes]] = []
        """Each message that was garbled, as it was sent and as it arrived."""

    @abstractmethod
    def respond(self, command: str) -> str | None:
        """The reply without its line end, or None for silence. Characters are bytes, as in Latin-1."""

    def chatter(self) -> str | None:
        """What the instrument sends unasked."""
        return None

    def power_cycle(self) -> None:
        """Lose whatever the real unit loses when it restarts."""

    def start(self) -> dict[str, Any]:
        listener = socket.create_server((LOOPBACK, self.port))
        self.port = listener.getsockname()[1]
        self._thread = threading.Thread(target=self._listen, args=(listener,), name=self.name, daemon=True)
        self._thread.start()
        return {"address": f"TCPIP::{LOOPBACK}::{self.port}::SOCKET"}

    def stop(self) -> None:
        self._stop_signal.close()
        if self._thread is not None:
            self._thread.join(timeout=5)
        self._stop_seen.close()

    def answer(self, command: bytes) -> bytes:
        """The bytes that one command brings back, after any planted fault has had its way."""
        if self._silent or self.strikes("silent"):
            return b""
        if self.strikes("freeze"):
            self._silent = True  # until the next connection
            return b""
        if self.strikes("ctrl_c"):
            _thread.interrupt_main()  # between the command and its reply
        reply = self.respond(command.decode("latin-1"))
        if reply is None:
            return b""
        self.bench.clock.sleep(self.latency_s)
        end = self.reply_end
        if self.strikes("decimal_comma"):
            reply = reply.replace(".", ",")
        if self.strikes("unit_signs"):
            reply = reply.replace("'C", "°C") if "'C" in reply else f"{reply} µ\xea"  # 0xEA is ohm in CP437
        for fault, other_end in (("end_cr", "\r"), ("end_lf", "\n"), ("end_none", "")):
            end = other_end if self.strikes(fault) else end
        data = self._held_reply + self._outgoing(reply + end)
        # A late reply turns up just ahead of the next one, even on a reopened port, as on a serial line.
        self._held_reply, data = (data, b"") if self.strikes("late_reply") else (b"", data)
        return data

    def answers(self, received: bytearray) -> Iterator[bytes]:
        """Takes each whole command out of `received`, and gives the bytes that it brings back."""
        spoilt = False
        while match := self.command_frame.search(bytes(received)):
            if match[1] and not spoilt and self.strikes("garbled_command"):
                received[match.start() : match.end()], spoilt = self._garble(match[0]), True  # it may end elsewhere now
                continue
            del received[: match.end()]
            spoilt = False
            yield self.answer(match[1]) if match[1] else b""

    def unasked(self) -> bytes:
        text = self.chatter()
        return b"" if text is None else self._outgoing(text + self.reply_end)

    def _outgoing(self, text: str) -> bytes:
        data = text.encode("latin-1")
        return self._garble(data) if data and self.strikes("garbled_reply") else data

    def _garble(self, data: bytes) -> bytes:
        """Change one byte, the line end included: a digit into another, or one bit, or into any other byte."""
        draw, changed = self._line_noise.integers, bytearray(data)
        digits = [place for place, byte in enumerate(data) if byte in b"0123456789"]
        manner = draw(3)
        if manner == 0 and digits:
            place = digits[draw(len(digits))]
            changed[place] = ord(str((int(chr(data[place])) + draw(1, 10)) % 10))
        else:
            changed[draw(len(data))] ^= int(1 << draw(8) if manner == 1 else draw(1, 256))
        self.garbled.append((data, bytes(changed)))
        return bytes(changed)

    def _listen(self, listener: socket.socket) -> None:
        while self._stop_seen not in select.select([listener, self._stop_seen], [], [])[0]:
            with suppress(OSError), listener.accept()[0] as client:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if not self.strikes("stale_connection"):
                    self._converse(client)
                if self._moving:
                    with listener:
                        listener = socket.create_server((LOOPBACK, 0))
                    self.port, self._moving = listener.getsockname()[1], False
        listener.close()

    def _converse(self, client: socket.socket) -> None:
        self._silent = False
        if self.strikes("reset_on_open"):
            self.power_cycle()
            self._silent = True
        received = bytearray()
        while True:
            ready = select.select([client, self._stop_seen], [], [], self.chatter_interval_s)[0]
            if not ready:
                client.sendall(self.unasked())
                continue
            if client not in ready or not (data := client.recv(4096)):
                return
            received += data
            for reply in self.answers(received):
                self._moving = bool(reply) and self.strikes("new_port")
                if self._moving or (reply and self.strikes("unplug")):
                    client.sendall(reply[: len(reply) // 2].rstrip(b"\r\n"))
                    return
                client.sendall(reply)
