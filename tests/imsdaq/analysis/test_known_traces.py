"""Each kind of trouble in a trace, against ions that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

import imsdaq
from benchmarks.known_traces import KINDS, KnownTraces, drawn

FOUR = KnownTraces(k0=(1.5, 1.25, 1.21, 0.85), heights=(1, 1, 0.6, 1), gates=(1, 2))


def codes(evidence):
    return {notice.code: notice for notice in evidence.notices if notice.code != "no-mixture"}


def test_every_kind_gives_all_ions_with_true_uncertainties():
    ratios = []
    for seed, kind in enumerate(KINDS * 2, start=100):
        known = drawn(kind, seed)
        ions, evidence = known.measured()
        assert len(ions) == len(known.k0) and set(codes(evidence)) <= {"hum", "peak-tail"}, kind
        errors, uncertainties = known.errors(ions)
        ratios += [] if kind in ("tail", "trail") else list(errors / uncertainties)
        assert np.abs(errors).max() < 2e-3, kind
    assert 0.92 < np.mean(np.abs(ratios) < 1.96) < 0.98  # two standard errors of a count of 260


@pytest.mark.parametrize("gates", [(1,), (1, 2)])
def test_a_tail_is_taken_off_and_a_third_of_it_stays_in_doubt_at_every_field(gates):
    known = KnownTraces(lag_share_of_flight=0.01, gates=gates)
    ions, evidence = known.measured()
    assert np.abs(known.errors(ions)[0]).max() < 2e-4
    for ion in ions:
        (doubt,) = ion.points.influences
        assert doubt.name == "peak shape" and doubt.time_s / ion.points.time_s == pytest.approx(0.01 / 3, rel=0.12)
        assert ion.details["asymmetry"] > 1.4 and ion.details["misfit_percent"] < 0.5
    assert list(codes(evidence)) == ["peak-tail"]


@pytest.mark.parametrize("lag_s", [60e-6, 400e-6])
def test_an_amplifiers_lag_cancels_between_the_gates_and_leaves_no_doubt(lag_s):
    known = KnownTraces(amplifier_lag_s=lag_s, gates=(1, 2))
    ions, evidence = known.measured()
    assert np.abs(known.errors(ions)).max() < 1.5e-4 and not codes(evidence)


@pytest.mark.parametrize(("frequency_Hz", "told"), [(50.0, "Mains hum at 50 Hz"), (433.0, "Interference at 433 Hz")])
def test_hum_is_taken_out_and_named(frequency_Hz, told):
    known = KnownTraces(hums=((frequency_Hz, 0.3), (3 * frequency_Hz, 0.03)))
    ions, evidence = known.measured()
    assert np.abs(known.errors(ions)[0]).max() < 5e-5 and codes(evidence)["hum"].startswith(told)


def test_gate_1_parts_what_is_one_peak_from_gate_2():
    known = KnownTraces(k0=(1.25, 1.22, 1.19), heights=(1, 0.7, 1), gates=(1, 2))
    ions, evidence = known.measured()
    assert np.abs(known.errors(ions)[0]).max() < 3e-4 and not codes(evidence)


def test_a_peak_that_cannot_be_followed_is_reported():
    class WithFixedPeak(KnownTraces):
        def signal(self, field, gate):
            return super().signal(field, gate) + 0.5 * np.exp(-0.5 * ((self.time_s - 0.09) / 3e-4) ** 2)

    ions, evidence = WithFixedPeak().measured()
    (notice,) = codes(evidence).values()
    assert len(ions) == 6 and (notice.code, notice.gravity) == ("peaks-left-out", "doubt") and "90.00 ms" in notice


def test_a_shape_that_the_fit_cannot_follow_is_reported():
    class Rough(KnownTraces):
        def signal(self, field, gate):
            return super().signal(field, gate) * (1 + 0.2 * np.sin(self.time_s / 2.3e-5))

    ions, evidence = Rough(k0=(1.0,), heights=(1,), pulse_s=1e-4, noise=0.01).measured()
    assert ions[0].details["misfit_percent"] > 3 and "poor-fit" in codes(evidence)


def test_a_table_takes_a_pulse_width_and_reports_each_ions_shape(tmp_path):
    known = replace(FOUR, gates=(1,), fields_V_per_cm=(400.0,))
    rows = (f"1,{1e3 * at_s:.4f},{value:.5f}" for at_s, value in zip(known.time_s, known.signal(400, 1), strict=True))
    (tmp_path / "traces.csv").write_text("\n".join(["field,arrival_ms,plate", *rows]))
    (tmp_path / "fields.csv").write_text("field,voltage_V,pressure_Torr,temperature_K\n1,5800,760,273.15")
    options = {"conditions": tmp_path / "fields.csv", "length": "14.5 cm", "pulse_width": "479 us"}
    ions = imsdaq.analyze(tmp_path / "traces.csv", **options, estimator="direct").document()["ions"]
    assert [ion["k0"] for ion in ions] == pytest.approx(known.k0, rel=2e-4)  # half the pulse is 0.6 to 1 %
    assert [(ion["asymmetry"], ion["misfit_percent"]) for ion in ions] == [(1.0, 0.0)] * 4


SIX_FIELDS = replace(FOUR, k0=(1.8, 1.2, 0.9), heights=(1, 1, 1), pulse_s=250e-6, pulse_stated=True, interval_s=25e-6)
SIX_FIELDS = replace(SIX_FIELDS, fields_V_per_cm=(270.0, 350.0, 440.0, 530.0, 620.0, 710.0))


@pytest.mark.parametrize(("gates", "share"), [((1, 2), 0.004), ((1, 2), 0.008), ((1,), 0.005)])
def test_an_amplifiers_lag_does_not_hide_a_tail(gates, share):
    known = replace(SIX_FIELDS, gates=gates, amplifier_lag_s=100e-6, lag_share_of_flight=share)
    ions, evidence = known.measured()
    assert list(codes(evidence)) == ["peak-tail"]
    for ion, k0 in zip(ions, known.k0, strict=True):
        points = ion.points
        true_s = points.length_cm**2 / k0 / points.voltage_V
        error, doubt = (
            np.polyfit(true_s, each, 1)[0] for each in (points.time_s - true_s, points.influences[0].time_s)
        )
        assert abs(error) < 2.2 * abs(doubt) and 0.25 * share < abs(doubt) < share


def test_a_steady_lag_from_one_gate_is_no_reason_to_doubt_k0():
    ions, evidence = replace(SIX_FIELDS, gates=(1,), amplifier_lag_s=200e-6).measured()
    assert ions[0].details["asymmetry"] > 1.5 and not codes(evidence)


def test_a_pair_that_is_apart_at_only_the_low_fields_is_parted_at_all():
    known = replace(SIX_FIELDS, gates=(1,), k0=(1.5, 1.47, 1.0), fields_V_per_cm=(320.0, 415.0, 515.0, 610.0))
    ions, evidence = known.measured()
    assert len(ions) == 3 and not codes(evidence)
    assert len(errors := known.errors(ions)[0]) == 12 and np.abs(errors).max() < 2e-4


@pytest.mark.parametrize(
    ("k0", "noise", "code"), [(1.475, 3e-4, "peaks-left-out"), (1.48, 3e-4, "poor-fit"), (1.48, 1e-3, "own-tail")]
)
def test_a_neighbour_too_small_to_be_parted_is_reported(k0, noise, code):
    known = replace(SIX_FIELDS, gates=(1,), k0=(1.5, k0, 1.0), heights=(1, 0.03, 1), noise=noise)
    ions, evidence = replace(known, fields_V_per_cm=(380.0, 450.0, 520.0)).measured()
    assert len(ions) == 2 and list(codes(evidence)) == [code]


def test_clipping_is_named_as_a_cause_of_a_poor_fit():
    class Clipped(KnownTraces):
        def signal(self, field, gate):
            return np.minimum(super().signal(field, gate), 10.0)

    evidence = Clipped(k0=(2.2, 1.2), heights=(100, 1), pulse_s=250e-6, pulse_stated=True).measured()[1]
    assert "clipped" in codes(evidence)["poor-fit"]
