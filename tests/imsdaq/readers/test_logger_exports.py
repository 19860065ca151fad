from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import pytest
import xlsxwriter

from imsdaq.core.errors import InputError
from imsdaq.readers.loggers.channels import chosen
from imsdaq.readers.loggers.exports import read_export
from imsdaq_drivers.time_zones import time_zone_named

BERLIN = ZoneInfo("Europe/Berlin")
MOMENT_S = datetime(2025, 3, 4, 12, 5, 30, tzinfo=UTC).timestamp()  # 13:05:30 in Berlin


@pytest.fixture
def export(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_text(text, encoding=encoding)
        return read_export(tmp_path / "log.csv")

    return read


@pytest.fixture
def timeline(export):
    return lambda *cells, heading="Time": (
        export(f"{heading};Pressure (mbar)\n" + "".join(f"{cell};950\n" for cell in cells)).timeline
    )


def values(export, quantity, *names):
    return [each.converted().tolist() for each in chosen(export.channels, quantity, names, export.path)]


def test_the_real_exports(cli, data):
    humidity, voltage = (cli("inspect", each, "--json").json for each in sorted((data / "loggers").glob("*.csv")))
    assert [(each["device"], each["readings"], each["interval_s"]) for each in (humidity, voltage)] == [
        ("RHTemp1000", 48, 1800),
        ("Volt101A-160mV", 48, 300),
    ]
    assert humidity["first_utc"].startswith("2013-04-30T18:37:04")  # day 41394.7757407407
    assert [(each["heading"], each["quantity"]) for each in humidity["channels"] + voltage["channels"]] == [
        ("Temperature (°C)", "temperature"),
        ("Humidity (%RH)", None),
        ("Voltage (mV)", None),
    ]
    [kelvin] = values(read_export(data / "loggers" / "madgetech2_rhtemp1000_excerpt.csv"), "temperature")
    assert [*kelvin[:3], kelvin[-1]] == pytest.approx([293.35, 292.45, 291.15, 281.75])


@pytest.mark.parametrize(
    ("heading", "cell", "order"),
    [
        ("Time", "2025-03-04 13:05:30", None),
        ("Time", "2025/03/04 13:05:30,000", "dmy"),
        ("Zeit", "04.03.2025 13:05:30", None),
        ("Time", "3/4/2025 1:05:30 PM", "mdy"),
        ("Time", "4/3/25 1:05:30\u202fpm CET", "dmy"),
        ("Time", "13:05:30 04-03-2025", "dmy"),
        ("Time", "04-Mar-2025 13:05:30", None),
        ("Time", "Tuesday, March 4, 2025 1:05:30 PM", None),
        ("Heure", "4 mars 2025 13:05:30", None),
        ("时间", "2025年3月4日 下午 1:05:30", None),
        ("Fecha;Hora", "04/03/2025;1:05:30 p. m.", "dmy"),
        ("Time;Date", "13:05:30;2025-03-04", None),
        ("Date;Time", "2025-03-04 13:05;1:05:30 PM", None),
        ("Date;Time", "2025-03-04 00:00:00;1899-12-31 13:05:30", None),
        ("Date;Elapsed", "2025-03-04 13:05:30;00:00:00", None),
        ("Date", "45720.545486111", None),
    ],
)
def test_spellings_of_local_time(timeline, heading, cell, order):
    assert timeline(cell, heading=heading).utc_s(BERLIN, order) == pytest.approx([MOMENT_S], abs=1e-3, rel=0)
    with pytest.raises(InputError, match="--time-zone"):
        timeline(cell, heading=heading).utc_s(None, order)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Time", "2025-03-04T12:05:30Z"),
        ("Time", "2025-03-04T17:35:30.000+05:30"),
        ("Time", "2025-03-04 04:05:30 -0800"),
        ("time_utc", "2025-03-04 12:05:30"),
        ("Date Time, GMT-05:00", "2025-03-04 07:05:30"),
        ("Date;Time;Time Zone", "2025-03-04;8:05:30 AM;-04:00"),
        ("timestamp", "1741089930"),
        ("unix_ms", "1741089930000"),
    ],
)
def test_a_zone_that_the_file_states_prevails(timeline, heading, cell):
    for zone in (None, BERLIN):
        assert timeline(cell, heading=heading).utc_s(zone, None).tolist() == [MOMENT_S]


def test_midnight_and_noon(timeline):
    times_s = timeline("1/31/2025 12:00:00 AM", "1/31/2025 12:00:00 PM", "2/1/2025").utc_s(UTC, None)
    assert times_s.tolist() == [1_738_281_600, 1_738_324_800, 1_738_368_000]


def test_the_order_of_day_and_month_is_proved_or_asked_for(timeline):
    with pytest.raises(InputError, match="--date-order"):
        timeline("03/04/2025 10:00").utc_s(UTC, None)
    assert timeline("12/03/2025 23:00", "13/03/2025 01:00").utc_s(UTC, None)[0] == 1_741_820_400
    assert timeline("03/03/2025 10:00").utc_s(UTC, None)[0] == 1_740_996_000
    with pytest.raises(InputError, match=r"row 3.*another order"):
        timeline("13/03/2025 01:00", "03/14/2025 01:00")


@pytest.mark.parametrize(
    ("day", "shown", "utc_hours"),
    [
        ("2025-10-26", ["01:45", "02:15", "02:45", "02:15", "02:45", "03:15"], [-0.25, 0.25, 0.75, 1.25, 1.75, 2.25]),
        ("2025-10-26", ["03:15", "02:45", "02:15", "02:45", "02:15", "01:45"], [2.25, 1.75, 1.25, 0.75, 0.25, -0.25]),
        ("2025-10-26", ["01:45", "02:15"], [-0.25, 0.25]),
        ("2025-10-26", ["02:45", "03:15"], [1.75, 2.25]),
        ("2025-03-30", ["01:45", "03:15"], [0.75, 1.25]),
    ],
)
def test_daylight_saving(timeline, day, shown, utc_hours):
    times_s = timeline(*(f"{day} {each}" for each in shown)).utc_s(BERLIN, None)
    assert ((times_s - datetime.fromisoformat(f"{day}T00:00Z").timestamp()) / 3600).tolist() == utc_hours


@pytest.mark.parametrize(
    ("day", "shown", "zone", "cause"),
    [
        ("2025-03-30", ["01:45", "02:15"], "Europe/Berlin", "never came"),
        ("2025-10-26", ["02:15", "02:45"], "Europe/Berlin", "came twice"),
        ("2025-10-26", ["01:45", "02:15", "02:45", "03:15"], "Europe/Berlin", "came twice"),
        ("2025-10-26", ["02:15", "02:45", "02:15", "02:45"], "UTC+2", "row 4.*out of order"),
    ],
)
def test_a_log_that_contradicts_its_zone_is_refused(timeline, day, shown, zone, cause):
    with pytest.raises(InputError, match=cause):
        timeline(*(f"{day} {each}" for each in shown)).utc_s(time_zone_named(zone), None)


@pytest.mark.parametrize(
    ("name", "hours"), [("utc", 0), ("UTC-8", -8), ("+05:30", 5.5), ("america/los angeles", -7), ("GMT + 1", 1)]
)
def test_time_zones(name, hours):
    assert datetime(2025, 7, 1, tzinfo=time_zone_named(name)).utcoffset().total_seconds() == 3600 * hours


@pytest.mark.parametrize("name", ["CET", "PST", "Etc/GMT+8", "UTC+25", "../UTC", ""])
def test_doubtful_zones_are_refused(name):
    with pytest.raises(ValueError, match="not a time zone"):
        time_zone_named(name)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("p (Torr);Temperature (Â°C)", "760;20"),
        ("pressure_Torr;temperature_K", "760;293.15"),
        ("Presión absoluta (mbar);Temperatura (°C);Humedad (% RH)", "1013,25;20,0;40"),
        ("Tube [PSIA];Dew Point (°F);Room (°F)", "14.69595;50;68"),
        ("Luftdruck hPa;Sensor C;Lufttemperatur °C;Dampfdruck (hPa)", "1.013,25;3;20;11"),
        ("Abs Pres, kPa (LGR S/N: 12);Temp, °C (LGR S/N: 12)", "101.325;20"),
        ("Pressure (inHg);Sea level pressure (inHg);T_C", "29.92126;31;20"),
        ("Pressure;Temperature\n;Pa;°C", "101325;20"),
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_channels_are_told_by_their_units(export, headings, cells, encoding):
    log = export(f"Room 12\n\nDatum;{headings}\n2025-03-04 13:05:30;{cells}\nMean;{cells}\n", encoding)
    assert values(log, "pressure") == [pytest.approx([760], rel=1e-6)]
    assert values(log, "temperature") == [pytest.approx([293.15])]
    assert "left out" in log.warnings[-1]


def test_of_several_channels_the_user_chooses(export):
    log = export("Time,Inlet (K),Outlet (K),Room (K)\n2025-03-04 13:05,300,302,290\n")
    with pytest.raises(InputError, match=r"2 'Inlet \(K\)'.*--column"):
        values(log, "temperature")
    assert values(log, "temperature", "inlet", "3") == [[300], [302]]


def test_a_madgetech_4_workbook_with_two_loggers(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        book.add_worksheet("Graph").write(0, 0, "Temperature")
        sheet, dated = book.add_worksheet("MultiChannel - Data"), book.add_format({"num_format": "m/d/yy h:mm:ss"})
        sheet.write_row(0, 0, ["Device Name:", "", "PRHTemp2000", "Temp101A"])
        sheet.write_row(2, 0, ["Serial Number:", "", "R1", "S2"])
        sheet.write_row(5, 2, ["Channel 1", "Channel 1"])
        sheet.write_row(6, 0, ["Date", "Time", "Absolute Pressure (Torr)", "Temperature (°C)"])
        for row, (second, cells) in enumerate([(30, [700.5, ""]), (33, ["", 21]), (50, ["OVER", ""])], start=7):
            sheet.write_datetime(row, 0, datetime.combine(date(2025, 3, 4), time(13, 5, second)), dated)
            sheet.write_datetime(row, 1, time(13, 5, second), book.add_format({"num_format": "h:mm:ss AM/PM"}))
            sheet.write_row(row, 2, cells)
    log = read_export(tmp_path / "log.xlsx")
    assert (log.format, log.serial_numbers) == ("MadgeTech 4", ("R1", "S2"))
    assert (log.timeline.utc_s(BERLIN, None) - MOMENT_S).tolist() == [0, 3, 20]
    assert values(log, "pressure") == [pytest.approx([700.5, float("nan"), float("nan")], nan_ok=True)]
    assert [each.unreadable for each in log.channels] == [1, 0]


def test_madgetech_2_is_in_utc_and_flagged_readings_are_dropped(export):
    text = (
        '%DATA MadgeTech Data File\n%BEGIN\n\n"[Device]"\n"TimeZone","TZUTC-100000|STANDARD|HST"\n"[End Device]"\n'
        '"[Reading]"\n# ID #,# DateTime #,# Pressure (mbar) #,# StatusByte #,# Annotation #\n'
        '"0","45720.5038194444","+1013.25","0",""\n"1","45720.5045138889","+0","2",""\n'
    )
    log = export(f'{text}"[End Reading]"\n', "latin-1")
    assert (log.timeline.utc_s(BERLIN, None) - MOMENT_S).tolist() == [0, 60]
    assert values(log, "pressure") == [pytest.approx([760, float("nan")], nan_ok=True)]
    with pytest.raises(InputError, match="cut short"):
        export(text)
