"""Loading, starting and stopping tables. The box's bias and high-voltage modules are left as they are."""

import re

from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError
from imsdaq_drivers.gaa_mips.settings import GaaMipsSettings
from imsdaq_drivers.gaa_mips.table import CLOCK_HZ, table_for
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import GateProgram, Identity
from imsdaq_drivers.transport.instrument import WiredInstrument

_ACK = "\x06"
_REPLY = re.compile(rb"([\x06\x15][^\r\n]*)[\r\n]")  # passes over TBLRDY and the like, which come unasked
_ALREADY_LOCAL, _TABLE_TOO_BIG = "3", "10"
# A long table is sent in pieces, because the box takes it in through a buffer of 4096 bytes.
_PIECE_BYTES, _PIECE_PAUSE_S = 512, 0.02
_START_POLLS, _START_POLL_S = 10, 0.02


class GaaMips(WiredInstrument[GaaMipsSettings]):
    Settings = GaaMipsSettings

    def accuracy(self) -> dict[str, Accuracy]:
        return {"time": Accuracy(self.settings.clock_accuracy, 0.0, "s", "bench file")}

    def identify(self) -> Identity:
        self.link.write("MUTE,OFF")
        self.link.write("ECHO,FALSE")
        version = self.link.find("GVER", r"Version\s*([^\s,]+)", "a GAA MIPS")[1]
        return Identity("GAA Custom Electronics", "MIPS", self._ask("GNAME"), version)

    def configure(self) -> None:
        self._ask("STBLREPLY,FALSE")  # or a triggered table would report every shot

    def connect(self) -> Identity:
        identity = super().connect()
        self.close_gates()
        return identity

    def gate_problem(self, program: GateProgram) -> str | None:
        try:
            table_for(program, self.settings)
        except ValueError as error:
            return f"{self.name} {error}"
        return None

    def program_gates(self, program: GateProgram) -> GateProgram:
        # On leaving table mode the outputs return to what they were, so an abort at the knob closes the gates.
        self.close_gates()
        try:
            table = table_for(program, self.settings)
        except ValueError as error:
            raise SetupError(f"{self.name} {error}") from None
        external = program.trigger == "external"
        self._ask(f"STBLCLK,{CLOCK_HZ}")
        self._require("GTBLFRQ", str(CLOCK_HZ))
        edge = "POS" if self.settings.trigger_edge == "rising" else "NEG"
        self._ask(f"STBLTRG,{edge if external else 'SW'}")
        self._ask(table.command)
        self._ask("SMOD,TBL")
        if not external:
            self._ask("TBLSTRT")
        for _ in range(_START_POLLS):
            if (status := self._ask("GTBLSTA")) == "TRIGGERED" or (external and status == "READY"):
                return table.program
            self.context.clock.sleep(_START_POLL_S)
        raise InstrumentError(
            f"{self.name} did not start its table and reports {status}. Check its display.", certain=True
        )

    def close_gates(self) -> None:
        levels = {gate.output: gate.level(False) for gate in (self.settings.gate_1, self.settings.gate_2)}
        levels[self.settings.sync_output] = 0
        try:
            self._ask("SMOD,LOC", harmless=_ALREADY_LOCAL)
            for output, level in levels.items():
                self._ask(f"SDIO,{output},{level}")
                self._require(f"GDIO,{output}", str(level))
        except LinkError:
            self.link.write_blind("SMOD,LOC", *(f"SDIO,{output},{level}" for output, level in levels.items()))
            raise

    def _require(self, query: str, wanted: str) -> None:
        if (found := self._ask(query)) != wanted:
            self.link.close()
            raise LinkError(f"{self.name} answered {query} with {found!r}, not {wanted}. Restart it.")

    def _ask(self, command: str, harmless: str | None = None) -> str:
        """The value after the acknowledgement, which is empty for a setting."""
        if (reply := self._exchange(command)).startswith(_ACK):
            return reply.removeprefix(_ACK).strip()
        code = self._exchange("GERR").removeprefix(_ACK).strip()
        if code == harmless:
            return ""
        if code == _TABLE_TOO_BIG:
            raise SetupError(f"{self.name} has no room for this many pulses. Choose a shorter sequence.", certain=True)
        raise InstrumentError(f"{self.name} refused {command[:40]} (error {code}). Check its display and firmware.")

    def _exchange(self, command: str) -> str:
        while len(command) > _PIECE_BYTES:
            self.link.write_bytes(command[:_PIECE_BYTES].encode("ascii"))
            self.context.clock.sleep(_PIECE_PAUSE_S)
            command = command[_PIECE_BYTES:]
        self.link.write(command)
        return self.link.read(_REPLY).decode("latin-1")
