"""Raw bytes over pyserial or pyvisa. Failures of either library come out as OSError."""

import re
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class SerialFormat:
    baud: int = 9600
    framing: str = "8N1"

    @property
    def parts(self) -> tuple[int, str, int]:
        return int(self.framing[0]), self.framing[1], int(self.framing[2])


class Port(Protocol):
    def write(self, data: bytes) -> None: ...

    def read_some(self, timeout_s: float) -> bytes:
        """At least one byte, or nothing once the time is up."""

    def close(self) -> None: ...


def serial_port_name(address: str) -> str | None:
    """The name by which pyserial opens any spelling of a serial address, or None if it is not one."""
    name = address.strip()
    if visa := re.fullmatch(r"ASRL(.+?)(?:::INSTR)?", name, re.IGNORECASE):
        name = f"COM{visa[1]}" if visa[1].isdecimal() else visa[1]
    elif "::" in name and "://" not in name:
        return None
    numbered = re.fullmatch(r"(?:\\\\\.\\)?COM(\d+)", name, re.IGNORECASE)
    return f"COM{int(numbered[1])}" if numbered else name


def open_port(address: str, serial_format: SerialFormat, timeout_s: float) -> Port:
    """Every serial address goes to pyserial, also under an ASRL name. Other VISA names go to pyvisa."""
    with _as_os_error():
        if (name := serial_port_name(address)) is not None:
            return _SerialPort(name, serial_format, timeout_s)
        return _VisaPort(address, timeout_s)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # pyvisa-py and termios raise many types, plain Exception among them
        raise OSError(" ".join(str(error).split()) or type(error).__name__) from error


def _send_without_delay(connection: object) -> None:
    # Nagle's algorithm holds a query that follows a write for 44 ms, and pyvisa-py has no switch for it.
    if isinstance(connection, socket.socket):
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _waiting(connection: socket.socket, timeout_s: float) -> int:
    """Bytes that have arrived. To pyvisa-py a closed peer looks like a timeout, with a CPU core spinning."""
    if not select.select([connection], [], [], timeout_s)[0]:
        return 0
    if not (data := connection.recv(4096, socket.MSG_PEEK)):
        raise OSError("the connection was closed")
    return len(data)


class _SerialPort:
    _POLL_S = 0.05  # fixed, because changing pyserial's timeout reconfigures the port
    _ADAPTER_LAG_S = 0.05

    def __init__(self, address: str, serial_format: SerialFormat, timeout_s: float) -> None:
        import serial

        bits, parity, stop_bits = serial_format.parts
        self._serial = serial.serial_for_url(
            address,
            baudrate=serial_format.baud,
            bytesize=bits,
            parity=parity,
            stopbits=stop_bits,
            timeout=self._POLL_S,
            write_timeout=timeout_s,
            exclusive=True,
        )
        self._byte_s = (1 + bits + (parity != "N") + stop_bits) / serial_format.baud
        self._sent_by_s = 0.0
        _send_without_delay(getattr(self._serial, "_socket", None))

    def write(self, data: bytes) -> None:
        with _as_os_error():
            self._serial.write(data)
        self._sent_by_s = max(self._sent_by_s, time.monotonic()) + len(data) * self._byte_s

    def read_some(self, timeout_s: float) -> bytes:
        with _as_os_error():
            for _ in range(max(1, round(timeout_s / self._POLL_S))):
                if data := self._serial.read(max(1, self._serial.in_waiting)):
                    self._sent_by_s = min(self._sent_by_s, time.monotonic())  # a virtual port outruns its baud rate
                    return bytes(data)
        return b""

    def close(self) -> None:
        # Closing drops what is not yet sent. pyserial's flush may hang, and does not see into a USB adapter.
        time.sleep(max(0.0, self._sent_by_s + self._ADAPTER_LAG_S - time.monotonic()))
        with _as_os_error():
            self._serial.close()


class _VisaPort:
    def __init__(self, address: str, timeout_s: float) -> None:
        import pyvisa

        self._is_stream = address.upper().endswith("::SOCKET")
        # GPIB and USB need the vendor's VISA, which pyvisa picks where it is installed.
        manager = pyvisa.ResourceManager("@py" if self._is_stream else "")
        resource: Any = manager.open_resource(address, open_timeout=round(timeout_s * 1000))
        self._resource = resource
        self._timeout_ms = 0
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        connection = getattr(session, "interface", None)
        self._socket = connection if isinstance(connection, socket.socket) else None
        _send_without_delay(connection)

    def write(self, data: bytes) -> None:
        with _as_os_error():
            self._resource.write_raw(data)

    def read_some(self, timeout_s: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        with _as_os_error():
            if self._socket is not None:
                return bytes(self._resource.read_bytes(count)) if (count := _waiting(self._socket, timeout_s)) else b""
            timeout_ms = 50 * max(1, round(timeout_s * 20))
            if timeout_ms != self._timeout_ms:
                self._resource.timeout = self._timeout_ms = timeout_ms
            try:
                if self._is_stream:  # bytewise: pyvisa knows one terminator, and drops a fragment on timeout
                    return bytes(self._resource.read_bytes(1))
                return bytes(self._resource.read_raw()) + b"\n"  # the bus itself marks the end
            except VisaIOError as error:
                if error.error_code == StatusCode.error_timeout:
                    return b""
                raise

    def close(self) -> None:
        with _as_os_error():
            self._resource.close()
