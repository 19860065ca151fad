"""A conversation with one instrument that never takes a late reply for the next answer."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from imsdaq_drivers.context import WireLog
from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.transport.ports import Port

T = TypeVar("T")
_LINE = re.compile(rb"[\r\n]*([^\r\n]+)[\r\n]")
_LONGEST_REPLY_BYTES = 65536
_STRAGGLER_WAIT_S = 0.5
_REST_OF_A_REPLY_S = 0.1
_WRONG_UNIT = "Correct the address or the driver in the bench file."


class Link:
    """After any failed or interrupted exchange the link is distrusted. Its next use reopens the port and
    calls `handshake`, which must get a known answer through `find` before anything else is believed.
    """

    tries = 3
    """How often `insist` tries. With 1, whatever the instrument says is believed at first sight."""

    def __init__(
        self,
        name: str,
        address: str,
        open_port: Callable[[], Port],
        handshake: Callable[[], None],
        *,
        timeout_s: float,
        command_end: bytes,
        wire_log: WireLog,
    ) -> None:
        self._name = name
        self._label = f"{name} at {address}"
        self._open_port = open_port
        self._handshake = handshake
        self._timeout_s = timeout_s
        self._command_end = command_end
        self._wire_log = wire_log
        self._port: Port | None = None
        self._received = bytearray()
        self._trusted = False
        self._insisting = False
        self._unanswered = False

    @property
    def trusted(self) -> bool:
        return self._trusted

    def open(self, *first: str) -> None:
        """Open the port afresh, send the commands `first` blind, and shake hands."""

        def afresh() -> None:
            self.close()
            self._trusted = True
            with self._exchange():
                self._port = self._open_port()
                self._wire_log(self._name, "!", b"opened")
                self.write_if_open(*first)
                self._handshake()

        self.insist(afresh)

    def insist(self, action: Callable[[], T]) -> T:
        """Do `action`, and believe a refusal or a wrong set-up only when it repeats: one garbled byte can feign either.

        A LinkError is left to the caller, who knows how long to wait. Of nested calls, the outermost repeats.
        """
        if self._insisting:
            return action()
        self._insisting = True
        try:
            for _ in range(self.tries - 1):
                try:
                    return action()
                except InstrumentError as error:
                    if error.certain or isinstance(error, LinkError | SupplyFault):
                        raise
                    self.doubt(str(error))
            return action()
        finally:
            self._insisting = False

    def doubt(self, reason: str) -> None:
        """Get ready to ask again. A byte that turned into a line end leaves half a reply, which is dropped here."""
        self._wire_log(self._name, "!", f"asking again: {reason}".encode())
        if self._trusted:
            self.discard_input(_REST_OF_A_REPLY_S)

    def close(self) -> None:
        port, self._port, self._trusted = self._port, None, False
        self._received.clear()
        if port is not None:
            with suppress(OSError):
                port.close()

    def write(self, command: str) -> None:
        self.write_bytes(self._encoded(command))

    def write_bytes(self, data: bytes) -> None:
        with self._exchange():
            self._send(data)

    def write_blind(self, *commands: str) -> None:
        """Send switch-off commands to an instrument that no longer answers but may still listen."""
        try:
            self._port = self._port or self._open_port()
        except OSError as error:
            self._wire_log(self._name, "!", f"{self._label} cannot be reached ({error}).".encode())
        self.write_if_open(*commands)

    def write_if_open(self, *commands: str) -> None:
        """Send blind over the port as it is. This alone may be called while another thread waits for a reply."""
        for command in commands if self._port else ():
            with suppress(OSError):
                self._send(command.encode("ascii") + self._command_end)

    def write_at_once(self, *commands: str) -> None:
        """Send switch-off commands ahead of any handshake, which may wait for the whole timeout."""
        self.write_if_open(*commands)
        if not self._trusted:
            self.open(*commands)  # again, since the old port may lead nowhere

    def read(self, frame: re.Pattern[bytes], timeout_s: float | None = None) -> bytes:
        """Group 1 of the next match of `frame`. Whatever came before the match is dropped."""
        with self._exchange():
            found = self._next(frame, self._timeout_s if timeout_s is None else timeout_s)
            if found is None:
                raise self._silence()
            return found

    def read_line(self) -> str:
        """The next line that is not empty, ended by CR, LF or both. Latin-1 keeps unit signs readable."""
        return self.read(_LINE).decode("latin-1").strip()

    def query(self, command: str) -> str:
        return self.ask(command, str)

    def ask(self, command: str, parse: Callable[[str], T]) -> T:
        """Query and parse. A reply that `parse` refuses with ValueError makes the link distrusted."""
        with self._exchange():
            self.write(command)
            reply = self.read_line()
            try:
                return parse(reply)
            except ValueError:
                raise LinkError(
                    f"{self._label} answered {command} with {reply!r}, which makes no sense. "
                    "Check the cable and the instrument's interface settings."
                ) from None

    def find(self, command: str, answer: str, expected: str, remedy: str = _WRONG_UNIT) -> re.Match[str]:
        """Send a query whose answer matches the pattern `answer`, passing over stale lines before it."""
        with self._exchange():
            # A command that lost its line end still lies in the instrument, and would swallow this one.
            lead = self._command_end if self._unanswered and self.tries > 1 else b""
            self.write_bytes(lead + self._encoded(command))
            last = b""
            give_up_s = time.monotonic() + 2 * self._timeout_s  # a stream of other lines never falls silent
            wait_s = self._timeout_s
            while time.monotonic() < give_up_s and (line := self._next(_LINE, wait_s)) is not None:
                if match := re.search(answer, line.decode("latin-1"), re.IGNORECASE):
                    return match
                last, wait_s = line, min(wait_s, _STRAGGLER_WAIT_S)
            if not last:
                raise self._silence()
            raise SetupError(
                f"{self._label} should be {expected} but answered {last.decode('latin-1')[:80]!r}. " + remedy
            )

    def discard_input(self, quiet_s: float = 0.0) -> None:
        """Drop what has arrived, until the instrument has been quiet this long or the timeout is up."""
        with self._exchange():
            give_up_s = time.monotonic() + self._timeout_s
            while time.monotonic() < give_up_s and (data := self._require_port().read_some(quiet_s)):
                self._received += data
            if self._received.strip():
                self._wire_log(self._name, "<", bytes(self._received))
            self._received.clear()

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        if not self._trusted:
            self.open()
        try:
            yield
        except BaseException as error:
            if self._trusted:
                self._wire_log(self._name, "!", (str(error) or type(error).__name__).encode())
            self._trusted, self._unanswered = False, isinstance(error, OSError | LinkError)
            if isinstance(error, OSError):
                self.close()  # or a blind switch-off would go into the dead port
                raise LinkError(
                    f"{self._label} cannot be reached ({error}). Check its power, cable and address, "
                    "and that no other program has it open."
                ) from error
            raise

    def _require_port(self) -> Port:
        if self._port is None:
            raise OSError("the port is closed")
        return self._port

    def _encoded(self, command: str) -> bytes:
        if not (command.isascii() and command.isprintable()):
            raise SetupError(f"{self._label}: {command!r} holds characters that cannot go into a command.")
        return command.encode("ascii") + self._command_end

    def _send(self, data: bytes) -> None:
        self._unanswered = False
        self._wire_log(self._name, ">", data)
        self._require_port().write(data)

    def _next(self, frame: re.Pattern[bytes], timeout_s: float) -> bytes | None:
        give_up_s = time.monotonic() + timeout_s
        while not (match := frame.search(bytes(self._received))):
            left_s = give_up_s - time.monotonic()
            if left_s <= 0 or len(self._received) > _LONGEST_REPLY_BYTES:
                return None
            self._received += self._require_port().read_some(left_s)
        self._wire_log(self._name, "<", bytes(self._received[: match.end()]))
        del self._received[: match.end()]
        return match[1]

    def _silence(self) -> LinkError:
        if fragment := bytes(self._received).strip():
            self._wire_log(self._name, "<", bytes(self._received))
            return LinkError(
                f"{self._label} sent {fragment[:40]!r} and never finished. Check the cable, the baud rate "
                "and the line ending set on the instrument."
            )
        return LinkError(
            f"{self._label} did not answer within {self._timeout_s:g} s. Check its power, cable, address "
            "and baud rate, and that no other program has it open."
        )
