from contextlib import ExitStack

import pytest

from benchmarks.benches import edited
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.core import plugins
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers import DriverContext
from imsdaq_drivers.context import NobodyThere
from imsdaq_drivers.transport import instrument, link


class Wire:
    """A port straight into a simulator, and the link's clock, so that a timeout costs no real time."""

    def __init__(self, around, name, kind):
        self.simulator, self.truth, self.clock = around.simulators[name], around.truth, around.clock
        self.new_driver = lambda: kind(name, around.settings[name], DriverContext(around.clock))
        self.to_unit = self.from_unit = lambda data: data
        self.sent, self.waited_s = [], 0.0
        self.highest_V = 0.0
        self._received, self._waiting = bytearray(), b""

    def monotonic(self):
        return self.waited_s

    def write(self, data):
        self.sent.append(data.decode().strip())
        self._received += self.to_unit(data)
        for reply in self.simulator.answers(self._received):
            self._waiting += reply and self.from_unit(reply)
            self.highest_V = max(self.highest_V, abs(self.truth.high_voltage.target_V))

    def read_some(self, timeout_s):
        data, self._waiting = self._waiting or self.simulator.unasked(), b""
        self.waited_s += 0.0 if data else timeout_s + 1e-6
        return data

    def close(self):
        """As on a serial line, half a command stays in the instrument."""
        self._waiting = b""


@pytest.fixture
def wire(tmp_path, monkeypatch):
    """Gives the Wire to one instrument of a shipped bench file. Each call ends the bench of the one before."""
    setups = {}
    with ExitStack() as bench:

        def build(shipped, name, seed=0):
            bench.close()
            if shipped not in setups:
                path = edited(tmp_path, shipped, {"simulation.error_free": True})
                setups[shipped] = BenchSetup.parse(SettingsFile.read(path))
            setup = setups[shipped]
            around = bench.enter_context(surroundings_of(setup, NobodyThere(), Simulate(seed)))
            made = Wire(around, name, plugins.load("driver", setup.bench.instruments[name].driver))
            monkeypatch.setattr(instrument, "open_port", lambda *_: made)
            monkeypatch.setattr(link, "time", made)
            return made

        yield build
