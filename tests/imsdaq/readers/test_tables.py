import datetime
import gzip
import zipfile
from contextlib import nullcontext
from typing import Literal

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel
from python_calamine import CalamineWorkbook

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence
from imsdaq.readers import grids
from imsdaq.readers.columns import ARRIVAL, CCS, CHARGE, ION, K0, MZ, PRESSURE, TEMPERATURE, VOLTAGE
from imsdaq.readers.grids import read_grid
from imsdaq.readers.ions import ions_in
from imsdaq.readers.tables import read_table, table_from
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.table_files import write_table

EXPECTED = (ION, MZ, CHARGE, ARRIVAL, VOLTAGE, TEMPERATURE, PRESSURE, K0, CCS)
CLEAN = "ion,charge,Drift time (µs),voltage_V,Temp (°C)\nCaféine,2,12500,-1250.5,25.5\nT5A,-1,950.25,980,26\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.split("\n", 1)[1]


def table_of(tmp_path, content, name="table.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, EXPECTED)


def assert_clean(table):
    assert table.texts(ION) == ["Caféine", "T5A"]
    assert ions_in(table, Evidence()).charge.tolist() == [2, -1]
    assert table.numbers(ARRIVAL) == pytest.approx([12.5, 0.95025])
    assert table.numbers(VOLTAGE).tolist() == [-1250.5, 980]
    assert table.numbers(TEMPERATURE) == pytest.approx([298.65, 299.15])


def workbook_of(path, sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm"}) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    return path


SAVED_AGAIN = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "semicolons": EUROPEAN,
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands": CLEAN.replace("-1250.5", '"-1,250.5"'),
    "European thousands": EUROPEAN.replace("-1250,5", "-1.250,5").replace("12500", "12\u202f500"),
    "title": "Voltage, drift time\nName,Tuesday\n,,,\n" + CLEAN + ",,,,\n\x1a",
    "comments": "# " + CLEAN.replace("\nT5A", "\n# checked, twice\nT5A"),
    "units row": "ion,charge,arrival,voltage,temperature\n,-,[us],V,(°C)\n" + BODY,
    "units twice": CLEAN.replace("\nCaf", "\n,,us,V,°C\nCaf"),
    "units in cells": "ion,z,arrival,voltage_V,temp\nCaféine,2,12500 us,-1250.5 V,25.5°C\nT5A,-1,950.25us,980 V,26 °C",
    "totals": CLEAN + "Mean,,6725,,\nSD,,8167,,",
    "look-alikes": CLEAN.replace("é", "e\u0301").replace("980", "９８０"),
    "one stray byte": CLEAN.encode() + b"# \xe9",
    "symbols": "Name,z,t / us,U [V],T (℃)\n" + BODY,
    "camel case": "ION,ChargeState,ArrivalTime_us,driftVoltageV,TEMPERATURE-C\n" + BODY,
    "wrapped heading": CLEAN.replace("Drift time (µs)", '"Drift time\n(µs)"'),
    "signs": CLEAN.replace("-1250", "−1250").replace(",2,", ",2+,").replace(",-1,", ",1−,"),
    "joined files": CLEAN.replace("\nT5A", "\n\ufeff" + CLEAN.split("\n")[0] + "\nT5A"),
    "aligned": "ion  z  arrival_us  voltage_V  temp_C\n" + BODY.replace(",", "   "),
}


@pytest.mark.parametrize("kind", SAVED_AGAIN)
def test_a_table_saved_another_way_reads_the_same(tmp_path, kind):
    assert_clean(table_of(tmp_path, SAVED_AGAIN[kind]))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Тетрапентиламмоний бромид"), ("cp932", "テトラペンチルアンモニウム")]
)
def test_other_scripts_are_read_with_a_warning(tmp_path, monkeypatch, encoding, name):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")  # a Windows PC's own code page would come first
    table = table_of(tmp_path, f"ion,k0\n{name},1.073\n".encode(encoding))
    assert table.texts(ION) == [name]
    assert encoding in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("ion;k0\na;1,073", [1.073]),
        ("ion;k0\na;1.073", [1.073]),
        ("mz\tk0\n298,35\t1,073", [1.073]),
        ("k0\n1,073\n0,948", [1.073, 0.948]),
        ('k0,mz\n"1,073",1\n"1,200.5",2', [1073, 1200.5]),
        ("k0;mz\n1.073;1\n1.200,5;2", [1073, 1200.5]),
        ("k0;mz\n1'073.5;1", [1073.5]),
    ],
)
def test_other_cells_settle_the_decimal_mark(tmp_path, content, values):
    assert table_of(tmp_path, content).numbers(K0).tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('mz,k0\n298.35,"1,073"', "row 2, column 'k0': '1,073' could mean 1.073 or 1073"),
        ("ion\tk0\na\t1,073", "could mean"),
        ("mz;k0\n298,35;1.073", "could mean"),
        ("mz;k0\n1;0.948\n2;1,073", "row 3.*could mean"),
        ("ion,k0\na,1,073", "more cells than headings"),
        ('ion,k0\n"a,1.1\nb,1.2\n', "row 2: a quotation mark"),
        ("ion,k0\na,1_0", "not a number"),
        ("ion,k0\na,1e999", "not a number"),
        ("ion,k0\n#VALUE!,#DIV/0!", "not a number"),
        ("ion,k0\na,", "is empty"),
        ("k0,K0\n1,2", "could each be"),
        ("ion,k0 (ms)\na,1", "measures a time"),
        ("k0,arrival_ms\n,us\n1,2", "another unit"),
        ("ion,k0\n", "no rows"),
        ("", "is empty"),
        ("1,2\n3,4", "no heading row"),
        (b"\x89PNG\0\0\xff", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, content).numbers(K0)


def test_marks_for_no_value_and_rows_that_are_commented_out(tmp_path):
    table = table_of(tmp_path, "ion,k0,z\n#1,NA,NA\n#old,1.5,1\nb,1.25,+")
    assert table.texts(ION) == ["#1", "b"]
    np.testing.assert_equal(table.optional_numbers(K0), [np.nan, 1.25])
    assert [ion.charge_assumed for ion in ions_in(table, Evidence())] == [True, False]
    assert "row 3" in table.warnings[0]


@pytest.mark.parametrize("cell", ["1.5", "+1-", "two"])
def test_what_is_no_charge(tmp_path, cell):
    with pytest.raises(InputError, match="not a charge"):
        ions_in(table_of(tmp_path, f"ion,z\na,{cell}"), Evidence())


def test_the_sheet_with_the_table_is_found(tmp_path):
    rows = [["Tuesday"], [], CLEAN.split("\n")[0].split(",")]
    rows += [["Caféine", "2+", 12500, -1250.5, "25,5"], ["T5A", -1, 950.25, 980, 26]]
    path = workbook_of(tmp_path / "a.xlsx", {"Notes": [["voltage"]], "Data": rows, "Repeat": rows})
    table = read_table(path, EXPECTED)
    assert_clean(table)
    assert table.row_numbers == [4, 5]
    assert "not 'Repeat'" in table.warnings[0]


def test_raw_rows_hold_dates(tmp_path):
    rows = [["Serial:", "P1"], ["Date", "mbar"], [datetime.datetime.fromisoformat("2024-02-01T13:30"), 1013.25]]
    grid = read_grid(workbook_of(tmp_path / "log.xlsx", {"Log": rows}))
    assert grid.rows[2] == ["", "2024-02-01T13:30:00", "1013.25"]
    (tmp_path / "log.csv").write_text("Serial: P1\nDate;mbar\n01.02.2024 13:30;1013,25\nEnd", encoding="utf-8")
    assert table_from(read_grid(tmp_path / "log.csv"), 1, -1).numbers_at(1).tolist() == [1013.25]


def test_size_limits(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "stray.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write("A1", "k0")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="stray cell"):
        read_table(tmp_path / "stray.xlsx", EXPECTED)
    with pytest.raises(InputError, match="past the limit"):
        table_of(tmp_path, "k0\n" + "1\n" * 2_000_001)
    monkeypatch.setattr(grids, "LARGEST_TABLE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more"):
        table_of(tmp_path, gzip.compress(b"k0\n" + b"1\n" * 10_000))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, suffix):
    names = ["=1+1", "-H2O", "@x", "'=quoted", "#old", "007", 'Å, "b"']
    path = tmp_path / f"out{suffix}"
    write_table(path, [{"ion": name, "voltage_V": "-54.9", "k0": float("nan")} for name in names])
    table = read_table(path, EXPECTED)
    assert table.texts(ION) == names
    assert table.numbers(VOLTAGE).tolist() == [-54.9] * len(names)
    assert table.texts(K0) == [""] * len(names)
    if suffix == ".xlsx":
        assert CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[1][:2] == ["=1+1", -54.9]
        assert b"<f>" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
    else:
        assert path.read_text(encoding="utf-8-sig").split("\n")[1].replace("\t", ",") == "'=1+1,-54.9,"


def test_carried_numbers_take_our_spelling(tmp_path):
    assert [cells[0] for _, cells in table_of(tmp_path, EUROPEAN).carried_columns()] == [
        "Caféine",
        "2",
        12500,
        -1250.5,
        25.5,
    ]


@given(st.text(alphabet="k0,;\t\"'#.1-\n (ms)=", max_size=60))
def test_no_text_crashes_the_reader(tmp_path_factory, text):
    try:
        values = table_of(tmp_path_factory.getbasetemp(), "k0" + text).numbers(K0)
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert np.isfinite(values).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ['width = "479 µs" # at 25 °C\r\n', "width\xa0= “479 µs”"])
def test_settings_saved_by_notepad(tmp_path, encoding, text):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert SettingsFile.read(tmp_path / "a.toml").values() == {"width": "479 µs"}


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("a = 479 us", "need quotes"),
        ("a = 0,5", "decimal point"),
        (r'a = "C:\Users"', "single quotes"),
        ("a = 1\na = 2\n", "once"),
        ("a = " + "[" * 5000, "nested"),
    ],
)
def test_a_slip_in_settings_gets_its_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        SettingsFile("a.toml", text).values()


def test_the_ending_that_notepad_adds_is_pointed_out(tmp_path):
    (tmp_path / "bench.toml.txt").touch()
    with pytest.raises(InputError, match="rename it"):
        SettingsFile.read(tmp_path / "bench.toml")


def test_a_choice_in_another_letter_case():
    class Choices(BaseModel):
        probes: list[Literal["stay", "removed"]]

    file = SettingsFile("a.toml", 'format = "1"\nprobes = ["STAY"]')
    assert file.validate(Choices, file.values()).probes == ["stay"]
    with pytest.raises(InputError, match="'Gone'"):
        file.validate(Choices, {"probes": ["Gone"]})


@pytest.mark.parametrize(
    "content",
    [
        "mz,arrival\n1,25.5 ms\n2,0.03 s\n3,0\n",
        "mz,arrival\n1,2.55e4us\n2,30ms\n3,n.d.\n",
        "mz,Drift time,Drift time unit\n1,25.5,ms\n2,30000,µs\n3,,\n",
        "mz,rt,ion_mobility_unit,ion_mobility\n1,5.1,ms,25.5\n2,5.2,ms,30\n3,5.3,ms,0\n",
        "mz,Mobility (ms)\n1,25.5\n2,30\n3,0\n",
        "mz,unit,value\n1,ms,25.5\n2,s,0.03\n3,ms,0\n",
        "mz,dt,Units,rt\n1,25.5,ms,4\n2,30,ms,4\n3,0,ms,4\n",
        "mz,arrival_ms,rt,unit\n1,25.5,4,min\n2,30,4,min\n3,0,4,min\n",
        "mz,Time (min),t (ms)\n1,5.1,25.5\n2,5.1,30\n3,5.1,0\n",
        "mz,Time [s],Drift (ms)\n1,2.1,25.5\n2,2.1,30\n3,2.1,0\n",
    ],
)
def test_a_unit_is_obeyed_wherever_it_stands(tmp_path, content):
    found = table_of(tmp_path, content).numbers(ARRIVAL, blanks=True, positive=True)
    np.testing.assert_allclose(found, [25.5, 30, np.nan])


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("mz,voltage_V\n1,800 V\n2,1.2 kV", VOLTAGE, "row 3, column 'voltage_V': it also has the unit kV"),
        ("mz,arrival_ms,arrival_unit\n1,25,us", ARRIVAL, "also has the unit us"),
        ("mz,arrival,unit\n1,25 ms,s", ARRIVAL, "also has the unit s"),
        ("mz,voltage\n1,800 V\n2,1.2", VOLTAGE, "row 3.*has no unit"),
        ("mz,ccs\n1,2.1 nm2\n2,2.2", CCS, "row 3.*has no unit"),
        ("mz,k0,k0_unit\n1,2.1,ms", K0, "'ms' measures a time"),
        ("mz,ion_mobility,ion_mobility_unit\n1,0.9,1/k0", ARRIVAL, "no column arrival_ms.*Vs/cm2"),
        ("mz,Time (min)\n1,5.1", ARRIVAL, "retention time"),
        ("mz,RT [s]\n1,5.1", ARRIVAL, "no column arrival_ms"),
        ("mz,time\n1,5.1 min", ARRIVAL, "retention time"),
        ("mz,time\n1,25 ms\n2,5.1 min", ARRIVAL, "retention time"),
        ("mz,Time (s),Drift\n1,2.1,22", ARRIVAL, "'Drift' has no unit"),
    ],
)
def test_units_that_contradict_or_are_a_chromatogram_s(tmp_path, content, column, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, content).numbers(column)


@pytest.mark.parametrize(("gap", "rows", "refused"), [(" ", 400, True), ("     ", 300, False)])
def test_the_cell_limit_counts_what_spaces_separate(tmp_path, monkeypatch, gap, rows, refused):
    monkeypatch.setattr(grids, "MOST_CELLS", 1000)
    (tmp_path / "a.txt").write_text(gap.join(("mz", "k0", "ccs\n")) + gap.join(("1", "2", "3\n")) * rows)
    with pytest.raises(InputError, match="1,000 cells") if refused else nullcontext():
        assert len(read_grid(tmp_path / "a.txt").rows) == rows + 1
