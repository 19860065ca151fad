import csv

import pytest

from imsdaq_calibration.assignment import follow_peaks, name_peaks
from imsdaq_calibration.divider import expected_voltage_V, unloaded_voltage_V
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.peaks import Peak
from imsdaq_calibration.reference_ions import REFERENCE_IONS, ion_at, ion_named, mixture_of

# Naylor et al. 2019, Table 1.
DIRECT = [1.073, 0.948, 0.855, 0.782, 0.681, 0.620]
DAVIS = [1.085, 0.956, 0.859, 0.783, 0.673, 0.602]
TAA = mixture_of("T5A-T12A")


@pytest.mark.parametrize(
    ("measured", "mixture"),
    [(DIRECT, TAA), (DAVIS, TAA), ([1.330, 0.98, 0.797, 0.597], mixture_of("TM322, TM622, TM922, TM1522"))],
)
def test_published_measurements_get_their_own_names(measured, mixture):
    assert name_peaks(measured, mixture) == dict(enumerate(mixture))


@pytest.mark.parametrize(
    ("measured", "told"),
    [
        (DIRECT[1:], "fits T5A"),
        ([*DIRECT[:5], 0.55], "fits T12A"),
        ([*DIRECT, 0.80], "could be T8A"),
        ([k0 / 1.11 for k0 in DIRECT], "probe ratio"),  # a meter on high impedance
    ],
)
def test_a_doubtful_pattern_is_refused(measured, told):
    with pytest.raises(DataError, match=told):
        name_peaks(measured, TAA)


def test_peaks_are_followed_past_an_unknown_delay_a_gap_and_a_spike():
    stretches = [1.0, 0.8, 0.65, 0.5]
    times_s = [[0.004 + 0.05 * stretch / k0 for k0 in DIRECT] for stretch in stretches]
    del times_s[1][0]
    times_s[2].insert(0, 0.010)
    tracks = follow_peaks([[Peak(t, 1e-6, 6e-4, 1.0, 2e-4) for t in trace] for trace in times_s], stretches)
    for track, k0 in zip(tracks, DIRECT, strict=True):
        assert [peak.centre_s for peak in track.values()] == [0.004 + 0.05 * stretches[index] / k0 for index in track]
    assert [len(track) for track in tracks] == [3, 4, 4, 4, 4, 4]


@pytest.mark.parametrize(("probe_ohm", "correction"), [(1000e6, 0.005), (75e6, 0.0667)])
def test_probe_loading_at_the_middle_of_twenty_megohms(probe_ohm, correction):
    sections_ohm = (10e6, 4e6, 6e6)
    assert unloaded_voltage_V(1, {1: 1.0}, {1: probe_ohm}, sections_ohm) == pytest.approx(1 + correction, abs=5e-5)
    assert expected_voltage_V(1, 2.0, {1: probe_ohm}, sections_ohm) == pytest.approx(1 / (1 + correction), abs=5e-5)


def test_stows_cross_sections_give_naylors_literature_column():
    assert [REFERENCE_IONS[f"TM{mz}"].k0 for mz in (322, 622, 922, 1522)] == pytest.approx(
        [1.3707, 1.0180, 0.8421, 0.6435], abs=6e-5
    )


def test_shipped_ions_agree_with_public_tables(data):
    with (data / "reference" / "agilent_tune_mix.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            ion = ion_at(float(row["mz"]), 0.1)
            assert (ion.charge, ion.ccs) == (int(row["z"]), float(row["ccs_n2_A2_stow2017"]))
    with (data / "reference" / "tetraalkylammonium.csv").open(encoding="utf-8") as file:
        for row in list(csv.DictReader(file))[:8]:
            ion = ion_named(row["name"])
            columns = ("mz", "ccs_n2_A2_may2014", "k0_literature_in_naylor2019")
            assert [ion.mz, ion.ccs, ion.k0] == [float(row[column]) for column in columns]
