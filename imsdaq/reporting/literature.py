"""Measured K0 and CCS beside the published ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from imsdaq.analysis.ion_result import IonResult
from imsdaq.core.ions import Ion
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reference.literature import published_values
from imsdaq.reference.matching import matching_values
from imsdaq.reporting import drawing
from imsdaq.reporting.content import Block, Plot, table
from imsdaq.reporting.wording import K0_UNIT, number
from imsdaq.storage.campaign_file import CampaignIon
from imsdaq_calibration.comparison import Deviation, Observation, deviations_of
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.reference_ions import REFERENCE_IONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 30


@dataclass(frozen=True)
class _Pair:
    name: str
    measured: IonResult | CampaignIon
    published: ReferenceValue

    @property
    def source(self) -> str:
        return REFERENCE_IONS[self.name].source

    @property
    def deviation(self) -> Deviation:
        ion, published = self.measured, self.published
        own = Observation("measured", ion.k0, Budget(independent=ion.u_k0 and ion.u_k0 / ion.k0))
        return deviations_of([own], Observation("published", published.k0, published.k0_budget))[0]


def literature_blocks(ions: Sequence[IonResult | CampaignIon], gas: str) -> list[Block | None]:
    published = [each for each in published_values() if each.gas == gas]
    pairs = [
        _Pair(match.ion or "", ion, match)
        for ion in ions
        for match in matching_values(published, Ion(ion.ion, ion.mz, ion.charge))[:1]
    ]
    if not pairs:
        return []
    sources = list(dict.fromkeys(pair.source for pair in pairs))
    caption = (
        "Measured K₀ against the literature's. Bars are twice the standard uncertainty of the measured value alone. "
        "Published values come from other instruments, often at another pressure and temperature, so a difference "
        "need not be an error of either."
    )
    columns = ("K₀", "Published K₀", "ΔK₀ (%)", "En", "CCS", "Published CCS", "ΔCCS (%)", "Source")
    note = f"K₀ in {K0_UNIT} and CCS in Å². " + " ".join(f"[{n}] {each}." for n, each in enumerate(sources, start=1))
    if any(pair.deviation.en is not None for pair in pairs):
        note += (
            " En is ΔK₀ over its expanded uncertainty (k = 2), where the source states one; beyond ±1 they disagree."
        )
    return [
        table({"Ion": "t"} | dict.fromkeys(columns, "n"), (_row(pair, sources) for pair in pairs), note),
        Plot("literature", caption, 2.2, partial(_draw, drawing.spread(pairs, _MOST_SHOWN))),
    ]


def _row(pair: _Pair, sources: list[str]) -> tuple[str, ...]:
    ion, published = pair.measured, pair.published
    return (
        pair.name,
        with_uncertainty(ion.k0, ion.u_k0),
        f"{published.k0:.3f}",
        number(100 * pair.deviation.bias, "+.2f"),
        number(pair.deviation.en, "+.1f"),
        with_uncertainty(ion.ccs, ion.u_ccs),
        number(published.ccs, ".1f"),
        number(ion.ccs and published.ccs and 100 * (ion.ccs / published.ccs - 1), "+.2f"),
        f"[{sources.index(pair.source) + 1}]",
    )


def _draw(pairs: Sequence[_Pair], figure: "Figure") -> None:
    (axes,) = drawing.panels(figure)
    differences = [100 * pair.deviation.bias for pair in pairs]
    bars = [200 * (pair.measured.u_k0 or np.nan) / pair.published.k0 for pair in pairs]
    axes.errorbar(range(len(pairs)), differences, bars, capsize=2, elinewidth=0.8, **drawing.marks(0))
    drawing.zero_line(axes)
    drawing.names_along_x(axes, [pair.name for pair in pairs])
    axes.set_ylabel("Measured − published K₀ (%)")
    axes.margins(y=0.12)
