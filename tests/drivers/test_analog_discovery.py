"""The driver, through the real pydwf, against what then happens on the simulated bench."""

import sys
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import max_len_seq

from imsdaq_drivers.analog_discovery import AnalogDiscovery
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import LinkError, SetupError
from imsdaq_drivers.roles import GateProgram, Pulse
from imsdaq_simulators.analog_discovery.device import ANALOG_DISCOVERY_3, AnalogDiscoverySimulator
from imsdaq_simulators.bench import Amplifier, Bench, BenchDesign
from imsdaq_simulators.chance import Chance
from imsdaq_simulators.clock import VirtualClock
from imsdaq_simulators.drift import GateLine
from imsdaq_simulators.instrument import Placement

ONE_PULSE = GateProgram(((Pulse(0.0, 479e-6),), "open"), 0.1)


def digital(open_when="high"):
    return {"gate_1": {"pin": 3, "open_when": open_when}, "gate_2": {"pin": 0, "open_when": open_when}}


def analog(open_when="high"):
    return {"gate_1": {"output": "W2", "open_when": open_when}, "gate_2": {"output": "W1", "open_when": open_when}}


both_kinds = pytest.mark.parametrize("wiring", [digital, analog])


@pytest.fixture
def rig():
    with ExitStack() as running:

        def build(values, **design):
            settings = AnalogDiscovery.Settings.model_validate(values)
            clock = VirtualClock(1e6)
            bench = Bench(BenchDesign(**design), clock, Chance(1, error_free=True))
            roles = ("gates", "digitizer") if "gate_1" in values else ("digitizer",)
            simulator = AnalogDiscoverySimulator(bench, Placement("ad", roles, settings.model_dump()))
            simulator.start()
            running.callback(simulator.stop)
            driver = AnalogDiscovery("ad", settings, DriverContext(clock))
            return SimpleNamespace(driver=driver, bench=bench, simulator=simulator, clock=clock)

        yield build


def times(action):
    return np.array([(pulse.start_s, pulse.width_s) for pulse in action])


def hadamard(order, bin_s):
    bits = max_len_seq(order)[0]
    bits = np.roll(bits, -1 - np.flatnonzero(bits == 0)[0])
    edges = np.flatnonzero(np.diff(bits, prepend=0, append=0)).reshape(-1, 2)
    pulses = tuple(Pulse(start * bin_s, (end - start) * bin_s) for start, end in edges)
    return GateProgram((pulses, "open"), len(bits) * bin_s)


@both_kinds
@pytest.mark.parametrize("open_when", ["high", "low"])
@pytest.mark.parametrize(
    "gates",
    [
        ((Pulse(0.0, 479.123e-6),), (Pulse(41.2345e-3, 201.7e-6),)),
        ((Pulse(0.0, 333e-6), Pulse(7.77e-3, 517e-6), Pulse(20.01e-3, 1e-3)), (Pulse(30.303e-3, 479e-6),)),
        ((Pulse(1e-3, 1e-3), Pulse(5e-3, 1e-3)), (Pulse(0.0, 0.5e-3), Pulse(9.37e-3, 0.7e-3))),
    ],
)
def test_the_program_read_back_is_the_one_on_the_wires(rig, wiring, open_when, gates):
    it = rig(wiring(open_when))
    real = it.driver.program_gates(GateProgram(gates, 0.05))
    assert real.period_s == pytest.approx(it.bench.period_s, abs=1e-12) == pytest.approx(0.05, abs=1e-8)
    for asked, told, line in zip(gates, real.gates, it.bench.gate_lines, strict=True):
        assert line.rests_high == (open_when == "low")
        assert times(told) == pytest.approx(np.array(line.pulses_s), abs=1e-8)
        assert times(told) == pytest.approx(times(asked), abs=31e-3 / 1023)


@both_kinds
@pytest.mark.parametrize("order", [5, 10])
def test_a_hadamard_sequence_is_played_exactly(rig, wiring, order):
    it, program = rig(wiring()), hadamard(order, 100e-6)
    it.driver.program_gates(program)
    played, asked = np.array(it.bench.gate_lines[0].pulses_s), times(program.gates[0])
    assert played - [played[0, 0] - asked[0, 0], 0] == pytest.approx(asked, abs=1e-8)
    assert it.bench.period_s == pytest.approx((2**order - 1) * 100e-6, abs=1e-8)


def test_2047_bins_need_the_analog_discovery_3(rig):
    it, program = rig(digital()), hadamard(11, 50e-6)
    with pytest.raises(SetupError, match="buffer of 1024"):
        it.driver.program_gates(program)
    it.driver.disconnect()
    it.simulator.model = ANALOG_DISCOVERY_3
    assert it.driver.connect().model == "Analog Discovery 3"
    it.driver.program_gates(program)
    assert np.array(it.bench.gate_lines[0].pulses_s) == pytest.approx(times(program.gates[0]), abs=1e-9)
    assert it.driver.start_shots(0.08192).samples == 16384


@both_kinds
def test_a_single_pulse_follows_a_train(rig, wiring):
    it = rig(wiring())
    it.driver.program_gates(hadamard(5, 1e-3))
    it.driver.program_gates(ONE_PULSE)
    assert np.array(it.bench.gate_lines[0].pulses_s) == pytest.approx(np.array([[0, 479e-6]]), abs=2e-7)


@both_kinds
@pytest.mark.parametrize(
    "pulses", [(Pulse(0.09, 0.01),), (), (Pulse(0, 2e-3), Pulse(1e-3, 2e-3)), (Pulse(-1e-3, 2e-3),), (Pulse(0, 0),)]
)
def test_pulses_that_cannot_be_played_leave_the_gates_closed(rig, wiring, pulses):
    it = rig(wiring())
    it.driver.connect()
    with pytest.raises(SetupError, match="pulses must"):
        it.driver.program_gates(GateProgram((pulses, "open"), 0.1))
    assert it.bench.gates_closed()
    assert "pulses must" in it.driver.gate_problem(GateProgram((pulses, "open"), 0.1))


@both_kinds
@pytest.mark.parametrize("open_when", ["high", "low"])
def test_gates_are_driven_closed_on_connecting_and_after_leaving(rig, wiring, open_when):
    it = rig(wiring(open_when), pulsers_open_high=(open_when == "high",) * 2)
    it.driver.connect()
    assert it.bench.gates_closed()
    it.driver.program_gates(ONE_PULSE)
    assert [it.bench.open_share(gate).mean() for gate in (1, 2)] == pytest.approx([479e-6 / 0.1, 1], rel=1e-4)
    it.driver.close_gates()
    it.driver.disconnect()
    assert it.bench.gates_closed()
    assert None not in it.bench.gate_lines


@pytest.mark.parametrize(("wiring", "opens"), [(digital, False), (analog, True)])
def test_only_the_analog_outputs_drive_a_5_volt_pulser(rig, wiring, opens):
    it = rig(wiring())
    it.bench.pulser_threshold_V = 3.5
    it.driver.program_gates(ONE_PULSE)
    assert it.bench.gates_closed() != opens


@both_kinds
def test_an_external_trigger_sets_the_pace(rig, wiring):
    it = rig(wiring(), external_trigger_period_s=0.25)
    it.driver.program_gates(GateProgram(ONE_PULSE.gates, 0.1, "external"))
    it.driver.start_shots(0.09)
    arrived_s = [(it.driver.read_shot(1.0), it.clock.now_s())[1] for _ in range(4)]
    assert np.diff(arrived_s) == pytest.approx(0.25, abs=0.002)


@both_kinds
def test_a_missing_trigger_gives_no_shot(rig, wiring):
    it = rig(wiring())
    it.driver.program_gates(GateProgram(ONE_PULSE.gates, 0.1, "external"))
    it.driver.start_shots(0.09)
    with pytest.raises(LinkError, match="no trigger in 3 s"):
        it.driver.read_shot(3.0)


def test_with_another_gate_generator_the_scope_follows_its_trigger_pin(rig):
    it = rig({"trigger_input": 2})
    lines = it.bench.gate_lines = (GateLine(False, ((0.0, 1e-3),)), GateLine(True))
    it.bench.period_s = 0.04
    it.driver.connect()
    it.driver.start_shots(0.03)
    arrived_s = [(it.driver.read_shot(1.0), it.clock.now_s())[1] for _ in range(3)]
    assert np.diff(arrived_s) == pytest.approx(0.04, abs=0.002)
    assert (it.bench.gate_lines, it.bench.period_s) == (lines, 0.04)
    it.bench.gate_lines = (GateLine(False), GateLine(False))
    with pytest.raises(LinkError, match="no trigger"):
        it.driver.read_shot(1.0)
    with pytest.raises(SetupError, match="needs the settings gate_1 and gate_2"):
        it.driver.program_gates(ONE_PULSE)


@both_kinds
def test_the_time_axis_comes_from_the_real_rate(rig, wiring):
    it = rig(wiring())
    it.driver.program_gates(GateProgram(((Pulse(0.5e-3, 0.5e-3),), "closed"), 0.01))
    it.simulator.follow("connect it to the input of gate 1")
    sampling = it.driver.start_spare_shots(1.1e-3)  # asks for 7.447 MHz, and 100 MHz / 13 is 7.692 MHz
    assert sampling.interval_s == pytest.approx(130e-9)
    high = np.flatnonzero(it.driver.read_shot(1.0).signal_V > 1.6)
    assert sampling.first_s + high[[0, -1]] * sampling.interval_s == pytest.approx([0.5e-3, 1e-3], abs=0.4e-6)


@pytest.mark.parametrize(
    ("settings", "clipped"), [({}, True), ({"range": "50 V"}, False), ({"offset": "2 V"}, False)], ids=str
)
def test_clipping_is_judged_by_the_real_range(rig, settings, clipped):
    it = rig(digital() | settings, amplifier=Amplifier(baseline_V=3.0))
    it.driver.connect()
    it.driver.start_shots(0.05)
    shot = it.driver.read_shot(1.0)
    assert shot.clipped == clipped
    assert shot.signal_V.mean() == pytest.approx(2.62 if clipped else 3.0, abs=0.01)


def test_an_inverting_amplifier_on_channel_2_gives_upward_ions(rig):
    it = rig(digital() | {"peaks_point": "down", "channel": 2}, amplifier=Amplifier(baseline_V=0.5))
    it.driver.connect()
    it.driver.start_shots(0.05)
    assert it.driver.read_shot(1.0).signal_V.mean() == pytest.approx(0.5, abs=0.01)
    assert it.driver.spare_input == "scope input 1"


@pytest.mark.parametrize("active", ["high", "low"])
def test_the_start_signal_fires_once_and_leaves_the_gates_running(rig, active):
    it = rig(digital() | {"start_signal": {"pin": 7, "active": active, "length": "250 ms"}})
    started_s = []
    it.bench.on_start_signal.append(lambda: started_s.append(it.clock.now_s()))
    it.driver.program_gates(ONE_PULSE)
    lines = it.bench.gate_lines
    assert not started_s
    it.driver.signal_start()
    assert [it.clock.now_s() - each for each in started_s] == pytest.approx([0.25])
    assert it.simulator.static_io.level(7) == (active == "low")
    it.driver.program_gates(ONE_PULSE)
    assert it.bench.gate_lines == lines


def test_a_unit_is_chosen_by_its_serial_number(rig):
    for serial, error in ((None, "210321AAAAAA, SIMULATED000"), ("nothing", "set serial_number")):
        it = rig(digital() | {"serial_number": serial})
        it.simulator.other_units = [(3, "210321AAAAAA"), (4, "a Digital Discovery")]
        with pytest.raises(SetupError, match=error):
            it.driver.connect()
    it = rig(digital() | {"serial_number": "SIMULATED000"})
    it.simulator.other_units = [(3, "210321AAAAAA")]
    assert it.driver.connect().serial == "SIMULATED000"


def test_it_is_opened_again_after_being_unplugged(rig):
    it = rig(digital())
    it.driver.connect()
    it.bench.faults.plant("unplug", "ad")
    with pytest.raises(LinkError, match="USB cable"):
        it.driver.program_gates(ONE_PULSE)
    it.driver.program_gates(ONE_PULSE)
    assert not it.bench.gates_closed()


def test_a_missing_runtime_is_named(monkeypatch):
    class NoLibraries:
        def __getattr__(self, name):
            raise OSError("not found")

    library = sys.modules["pydwf.core.dwf_library"]
    monkeypatch.setattr(library, "ctypes", SimpleNamespace(cdll=NoLibraries()))
    driver = AnalogDiscovery("ad", AnalogDiscovery.Settings.model_validate(digital()), DriverContext())
    with pytest.raises(SetupError, match="WaveForms runtime is not installed"):
        driver.connect()


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"gate_1": digital()["gate_1"]}, "both gate_1 and gate_2"),
        (digital() | {"gate_2": analog()["gate_2"]}, "both on analog outputs"),
        (analog() | {"gate_2": analog()["gate_1"]}, "different pins or outputs"),
        (digital() | {"gate_2": {"open_when": "high"}}, "either a digital pin"),
        (digital() | {"start_signal": {"pin": 3, "active": "low"}}, "no gate uses"),
        (analog() | {"high_level": "12 V"}, "less than or equal to 5"),
    ],
)
def test_wiring_that_cannot_work_is_refused(values, complaint):
    with pytest.raises(ValidationError, match=complaint):
        AnalogDiscovery.Settings.model_validate(values)


def test_roles_and_settings_must_agree(rig):
    with_gates, without = rig(digital()).driver, rig({}).driver
    assert with_gates.role_problem(["gates", "digitizer"]) is without.role_problem(["digitizer"]) is None
    assert "remove gate_1" in with_gates.role_problem(["digitizer"])
    assert "needs the settings" in without.role_problem(["gates"])
    assert "start_signal = " in without.role_problem(["start_signal"])
