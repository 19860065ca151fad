"""An electrospray whose sample is changed by hand. The new one builds up, and a little of the last one stays."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.operator import HandOperated
from imsdaq_simulators.sample import Ion


class Sprayer(HandOperated):
    """`vials` are by the name that a prompt gives in quotes."""

    def __init__(
        self, bench: Bench, vials: Mapping[str, tuple[Ion, ...]], settling_s: float, carry_over: float
    ) -> None:
        super().__init__(bench, Placement("sample"))
        self._vials = vials
        self._settling_s = settling_s
        self._carry_over = carry_over
        self._loaded: tuple[Ion, ...] = ()
        self._left_over: tuple[Ion, ...] = ()
        self._changed_s = bench.clock.now_s()
        self._strength: float | None = None

    def follow(self, instruction: str) -> str:
        if vial := re.search(r"'(.*?)'", instruction):
            loaded = self._vials[vial[1]]
            self._left_over = tuple(
                replace(ion, abundance=self._carry_over * ion.abundance)
                for ion in (*self._loaded, *self._left_over)
                if ion not in loaded and self._carry_over * ion.abundance > 1e-4
            )
            self._loaded, self._changed_s, self._strength = loaded, self.bench.clock.now_s(), None
            self.tick()
        return ""

    def tick(self) -> None:
        elapsed_s = max(self.bench.clock.now_s() - self._changed_s, 0.0)
        # In coarse steps, since the bench works out its spectra anew whenever the sample changes.
        strength = round(1 - math.exp(-elapsed_s / self._settling_s), 2)
        if strength != self._strength:
            self._strength = strength
            arriving = (replace(ion, abundance=strength * ion.abundance) for ion in self._loaded)
            self.bench.sample = (*arriving, *self._left_over)
