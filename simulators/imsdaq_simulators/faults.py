"""Faults that can be planted in any simulated instrument."""

import threading
from dataclasses import dataclass


@dataclass
class Fault:
    """Strikes at the `after`-th chance that `instrument` has to show it, and `times` times from then on."""

    kind: str
    instrument: str
    after: int = 0
    times: int = 1
    struck: int = 0


class Faults:
    def __init__(self) -> None:
        self.planted: list[Fault] = []
        self._lock = threading.Lock()

    def plant(self, kind: str, instrument: str, after: int = 0, times: int = 1) -> Fault:
        self.planted.append(fault := Fault(kind, instrument, after, times))
        return fault

    def strikes(self, kind: str, instrument: str) -> bool:
        """Called by a simulator wherever this kind of fault could show."""
        if not self.planted:
            return False
        with self._lock:
            for fault in self.planted:
                if (fault.kind, fault.instrument) != (kind, instrument) or fault.struck >= fault.times:
                    continue
                if fault.after == 0:
                    fault.struck += 1
                    return True
                fault.after -= 1
        return False
