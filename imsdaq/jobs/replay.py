"""`replay`."""

from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.validation.replay import Replay, read_wire_log, replay_instrument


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
    gap = Notice("not-replayed", f"Not replayed, for want of a wire: {', '.join(left_out)}.", gravity="gap")
    return Replay(tuple(replayed), (gap,) if left_out else ())
