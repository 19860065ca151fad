"""K0 and CCS in a table, with their uncertainties. A row may give 1/K0 in place of K0."""

import numpy as np

from imsdaq.core.plausible import implausible
from imsdaq.readers.columns import CCS, INVERSE_K0, K0, Column
from imsdaq.readers.tables import Table
from imsdaq_calibration.mobility import Array

_U_K0, _U_INVERSE_K0 = Column(("u_k0",), K0.unit, True), Column(("u_inv_k0",), INVERSE_K0.unit, True)
_U_CCS = Column(("u_ccs", "ccs uncertainty"), CCS.unit, True)


def first_known(first: Array, second: Array) -> Array:
    return np.where(np.isnan(first), second, first)


def k0_in(table: Table) -> Array:
    """NaN for a row that has neither K0 nor 1/K0."""
    k0 = table.optional_numbers(K0, positive=True)
    return first_known(k0, 1 / table.optional_numbers(INVERSE_K0, positive=True)) if np.isnan(k0).any() else k0


def plausible_k0(table: Table, column: Column, gas: str) -> Array:
    """From one column, of K0 or of 1/K0. A value that no ion has is refused."""
    values = table.optional_numbers(column, positive=True)
    k0, name = (values, "K0 in cm²/(V s)") if column is K0 else (1 / values, "1/K0 in V s/cm²")
    if (wrong := implausible("k0", k0, gas)).any():
        problem = f"is no {name} in {gas}; it looks like a time or a scan number. Export the mobility itself"
        raise table.error(int(wrong.argmax()), table.index_of(column) or 0, problem)
    return k0


def relative_uncertainties(table: Table, quantity: str, values: Array) -> Array:
    """Of the `values` of "k0" or "ccs". NaN where none is stated."""

    def shares(column: Column, of: Array) -> Array:
        if ((stated := table.uncertainties(column, of)) < 0).any():
            raise table.error(int(np.argmax(stated < 0)), table.index_of(column) or 0, "cannot be negative")
        return stated / of

    if quantity == "ccs":
        return shares(_U_CCS, values)
    return first_known(shares(_U_K0, values), shares(_U_INVERSE_K0, 1 / values))
