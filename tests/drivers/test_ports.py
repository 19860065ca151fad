"""Every route to an instrument, against a simulator."""

import os
import socket
import sys
import threading
import time

import pytest

from imsdaq_drivers import DriverContext, LinkError
from imsdaq_drivers.fluke_884x import Fluke884x
from imsdaq_drivers.transport.ports import SerialFormat, open_port, serial_port_name
from imsdaq_simulators import Bench, Placement
from imsdaq_simulators.bench import BenchDesign
from imsdaq_simulators.chance import Chance
from imsdaq_simulators.clock import VirtualClock
from imsdaq_simulators.fluke_884x import Fluke884xSimulator

pytestmark = pytest.mark.os


@pytest.fixture
def simulator():
    """A meter on gate 1, with the supply at 6225 V."""
    bench = Bench(BenchDesign(), VirtualClock(0), Chance(0, error_free=True))
    bench.add_probe("meter", (1000, 0), (1e9, 0), gate=1)
    bench.high_voltage.drive(6225, enabled=True)
    bench.clock.sleep(60)
    meter = Fluke884xSimulator(bench, Placement("meter"))
    meter.start()
    yield meter
    meter.stop()


def read_once(address):
    meter = Fluke884x("meter", Fluke884x.Settings.model_validate({"address": address}), DriverContext())
    try:
        meter.connect()
        return meter.read_voltage_V()
    finally:
        meter.disconnect()


LOADED_V = 3.625 / (1 + 26 * 36.25 / 62.25 / 1000)  # Thevenin's theorem


@pytest.mark.parametrize(
    "address", ["TCPIP::127.0.0.1::{}::SOCKET", "socket://127.0.0.1:{}", "ASRLsocket://127.0.0.1:{}::INSTR"]
)
def test_pyvisa_and_pyserial_reach_the_meter(simulator, address):
    assert read_once(address.format(simulator.port)) == pytest.approx(LOADED_V, abs=3e-5)


@pytest.mark.parametrize(
    ("address", "name"),
    [
        *((each, "COM3") for each in ("ASRL3::INSTR", "ASRLCOM3::INSTR", "asrl3", "com3", r"\\.\COM3")),
        ("ASRL/dev/ttyUSB0::INSTR", "/dev/ttyUSB0"),
        ("/dev/ttyUSB0", "/dev/ttyUSB0"),
        ("ASRLsocket://h:1::INSTR", "socket://h:1"),
        ("socket://[::1]:1", "socket://[::1]:1"),
        ("TCPIP::h::1::SOCKET", None),
        ("GPIB0::14::INSTR", None),
    ],
)
def test_every_spelling_of_a_serial_port_has_one_name(address, name):
    assert serial_port_name(address) == name


if sys.platform != "win32":

    @pytest.mark.parametrize("address", ["{}", "ASRL{}::INSTR"])
    def test_a_real_serial_port(simulator, address):
        controller, port = os.openpty()

        def serve():
            with open(controller, "rb", closefd=False) as commands:
                while (command := commands.readline().strip()) != b"SYST:LOC":
                    os.write(controller, simulator.answer(command))

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        assert read_once(address.format(os.ttyname(port))) == pytest.approx(LOADED_V, abs=3e-5)
        thread.join(5)
        os.close(port)
        os.close(controller)

    @pytest.mark.parametrize("address", ["{}", "ASRL{}::INSTR"])
    def test_a_serial_port_has_one_user_at_a_time(address):
        controller, port = os.openpty()
        first = open_port(address.format(os.ttyname(port)), SerialFormat(), 1.0)
        with pytest.raises(OSError, match="exclusively"):
            open_port(address.format(os.ttyname(port)), SerialFormat(), 1.0)
        first.close()
        os.close(port)
        os.close(controller)


def test_a_port_is_not_closed_before_its_last_bytes_can_have_left():
    port, began_s = open_port("loop://", SerialFormat(300, "8N1"), 1.0), time.monotonic()
    port.write(b"HVOF\n")
    port.close()
    assert time.monotonic() - began_s >= 5 * 10 / 300


@pytest.mark.parametrize("address", ["TCPIP::127.0.0.1::{}::SOCKET", "socket://127.0.0.1:{}"])
def test_nothing_listening_is_a_link_error(address):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="cannot be reached"):
            read_once(address.format(reserved.getsockname()[1]))
