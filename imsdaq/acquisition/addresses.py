"""One spelling for each way to reach an instrument, so that its lock is found however a bench file spells it."""

import ipaddress
import re
import socket
import threading
from contextlib import suppress
from pathlib import Path

from imsdaq_drivers.transport.ports import serial_port_name

_NAME_SERVER_WAIT_S = 2.0
_SAID_BY_DEFAULT = ("instr", "inst0")


def plain_address(address: str) -> str:
    if (port := serial_port_name(address)) is None:
        return _plain_visa_name(address)
    if url := re.match(r"(\w+)://(\[.*\]|[^:/?]+):(\d+)", port):
        if url[1].lower() == "socket":
            return _plain_visa_name(f"TCPIP::{url[2]}::{url[3]}::SOCKET")
        return f"{url[1]}://{_plain_host(url[2])}:{int(url[3])}"
    with suppress(OSError, ValueError, RuntimeError):
        if not re.fullmatch(r"COM\d+", port) and Path(port).exists():
            # On macOS each port has two names.
            return str(Path(port).resolve()).replace("/dev/cu.", "/dev/tty.")
    return port


def _plain_visa_name(address: str) -> str:
    bus, *parts = (part.strip() for part in re.split(r"::(?![^\[]*\])", address.strip().lower()))
    bus = re.sub(r"^(tcpip|usb)\d*$|^(gpib)0*$", r"\1\2", bus)  # only a GPIB board's number tells instruments apart
    parts = [part for part in parts if part not in _SAID_BY_DEFAULT]
    if bus == "tcpip" and parts:
        parts[0] = _plain_host(parts[0])
    if bus == "usb" and parts[3:] == ["0"]:  # the first interface
        del parts[3]
    return "::".join([bus, *map(_plain_number, parts)])


def _plain_number(text: str) -> str:
    with suppress(ValueError):
        return str(int(text, 16 if text.startswith("0x") else 10))
    return text


def _plain_host(host: str) -> str:
    found = [host := host.strip("[]")]

    def look_up() -> None:
        with suppress(OSError, ValueError):
            found.append(min(str(each[4][0]) for each in socket.getaddrinfo(host, None, socket.AF_INET)))

    # On a PC that is offline a name server can keep silent for long, and `safe` must not wait for it.
    looking = threading.Thread(target=look_up, daemon=True)
    looking.start()
    looking.join(_NAME_SERVER_WAIT_S)
    with suppress(ValueError):
        if (numbers := ipaddress.ip_address(found[-1])).version == 6 and numbers.is_loopback:
            return "127.0.0.1"
    return found[-1]
