"""`replay`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.validation.replay import Replayed, read_wire_log, replay_instrument


@dataclass(frozen=True)
class Replay:
    instruments: tuple[Replayed, ...]
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not any(each.difference for each in self.instruments)

    def document(self) -> dict[str, Any]:
        return {"passed": self.passed, **asdict(self)}


def replay(log: str | Path) -> Replay:
    """Play a recorded wire log to the drivers, as a regression test.

    Each driver must send the same bytes and give the same results. No port is opened.

    Args:
        log (LOG): The wire.log that `validate` wrote.
    """
    path, replayed, left_out = Path(log), [], []
    for name, lines in read_wire_log(path).items():
        if "driver" in lines[0].remark:
            replayed.append(replay_instrument(path, name, lines))
        else:
            left_out.append(name)
    if not replayed:
        raise InputError(f"{path} holds no calls to replay. Give the wire.log of `imsdaq validate`.")
    warnings = [f"Not replayed, for want of a wire: {', '.join(left_out)}."] if left_out else []
    return Replay(tuple(replayed), tuple(warnings))
