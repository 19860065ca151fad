"""The Inficon CDG, the Omega iBTHX and the Lake Shore 336, against the bytes of their manuals and clients."""

import pytest

from imsdaq_drivers import InstrumentError, LinkError, SetupError
from imsdaq_drivers.inficon_cdg import InficonCdg
from imsdaq_drivers.lakeshore_336 import LakeShore336
from imsdaq_drivers.omega_ibthx import OmegaIbthx

MANUALS_FRAME = bytes([7, 2, 16, 0, 125, 0, 20, 6, 169])
IBTHX = {"*SRHb": b"1013.3\r", "*SRHm": b"760.0\r", "*SRTC": b"023.4\r"}
LAKE_SHORE = {
    "*IDN?": b"LSCI,MODEL336,LSA2CMQ/LSA2C8R,2.9\r\n",
    "KRDG? A": b"+296.150\r\n",
    "KRDG? D2": b"+297.000\r\n",
    "RDGST? A": b"000\r\n",
    "RDGST? D2": b"000\r\n",
}


def stream(page=2, status=16, errors=0, count=16000, sensor=6):
    body = bytes([page, status, errors]) + count.to_bytes(2, "big", signed=True) + bytes([20, sensor])
    return {"": (b"\x07" + body + bytes([sum(body) % 256])) * 4}


@pytest.mark.parametrize("joined_at", range(9))
def test_the_manuals_frame_is_1000_torr_wherever_the_stream_is_joined(scripted, joined_at):
    gauge, script = scripted(InficonCdg, {"": (MANUALS_FRAME * 5)[joined_at:]}, heated=False)
    assert (gauge.read_pressure_Torr(), script.sent) == (1000, [])


def test_the_manuals_misprinted_checksum_is_refused(scripted):
    with pytest.raises(LinkError, match="no frame of a CDG"):
        scripted(InficonCdg, {"": (MANUALS_FRAME[:8] + bytes([69])) * 4}, heated=False)


@pytest.mark.parametrize(
    ("frame", "settings", "pressure_Torr"),
    [
        ({"sensor": 0x34}, {}, 12.5),  # mantissa in the high nibble, exponent in the low one
        ({"page": 4, "count": 16384}, {}, 500.0153),
        ({"errors": 0x18}, {}, 500),  # set points
        ({"count": -32}, {}, -1),
        ({"count": 0x0702}, {}, 56.0625),  # looks like the start of a frame
        ({"page": 3, "status": 0x90}, {"heated": True}, 500),
        ({"status": 0x00}, {"full_scale_count": 32000}, 500),
    ],
)
def test_a_frame_is_scaled_as_the_manual_says(scripted, frame, settings, pressure_Torr):
    gauge, _ = scripted(InficonCdg, stream(**frame), **{"heated": False} | settings)
    assert gauge.read_pressure_Torr() == pytest.approx(pressure_Torr)


@pytest.mark.parametrize(
    ("frame", "told"),
    [
        ({"status": 0x90, "errors": 0x80}, "internal error"),
        ({"status": 0x96}, "adjusting its zero"),
        ({"status": 0x10}, "not at its temperature"),
        ({"status": 0x90, "count": 32001}, "beyond its 1000 Torr"),
        ({"status": 0x90, "page": 4, "count": 32767}, "beyond its 1000 Torr"),
        ({"status": 0x80}, "not set to Torr"),
    ],
)
def test_a_frame_that_holds_no_pressure_gives_none(scripted, frame, told):
    gauge, _ = scripted(InficonCdg, stream(**frame), heated=True)
    with pytest.raises(InstrumentError, match=told):
        gauge.read_pressure_Torr()


def test_a_gauge_of_another_range_on_the_same_port_is_refused(scripted):
    gauge, script = scripted(InficonCdg, stream(), heated=False)
    script.replies = stream(sensor=4)
    with pytest.raises(SetupError, match="CDG of 10 Torr"):
        gauge.read_pressure_Torr()


def test_the_ibthx_is_read_in_hectopascal_and_celsius(scripted):
    gauge, script = scripted(OmegaIbthx, IBTHX)
    assert gauge.read_pressure_Torr() == pytest.approx(760.0375)
    assert gauge.read_temperatures_K() == pytest.approx((296.55,))
    script.replies["*SRTC"] = b"ERROR!\r"
    with pytest.raises(InstrumentError, match=r"refused \*SRTC"):
        gauge.read_temperatures_K()


def test_something_else_that_answers_with_numbers_is_no_ibthx(scripted):
    with pytest.raises(LinkError, match="really an iBTHX"):
        scripted(OmegaIbthx, dict.fromkeys(IBTHX, b"045.0\r"))


def test_the_lake_shore_is_only_asked_and_gives_its_inputs_in_the_files_order(scripted):
    thermometer, script = scripted(LakeShore336, LAKE_SHORE, inputs=["D2", "A"])
    assert thermometer.read_temperatures_K() == (297.0, 296.15)
    assert all("?" in command for command in script.sent)


@pytest.mark.parametrize(
    ("status", "told"), [(1, "no valid"), (16, "below"), (32, "above"), (64, "shorted"), (128, "open")]
)
def test_a_flagged_input_of_the_lake_shore_is_named(scripted, status, told):
    thermometer, _ = scripted(LakeShore336, LAKE_SHORE | {"RDGST? A": b"%03d\r\n" % status}, inputs=["A"])
    with pytest.raises(InstrumentError, match=f"{told}.* on input A"):
        thermometer.read_temperatures_K()


@pytest.mark.parametrize("inputs", [[], ["A", "A"], ["E"], ["A;RANGE 1,3"]])
def test_only_inputs_that_exist_reach_a_command(inputs):
    with pytest.raises(ValueError, match="inputs"):
        LakeShore336.Settings.model_validate({"address": "COM1", "inputs": inputs})
