"""Each file format, and the ways in which it could be misread in silence."""

import datetime as dt
import io
import struct
import sys
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal

import icroc_jax as icroc
from icroc_jax.data.columns import labels
from icroc_jax.data.markers import read_marker

exactly = partial(icroc.from_time_event, exact=True)
# errors.ods and errors.xls were saved by LibreOffice: right is =1/0 on line 2, and crp is =NA() on line 3.
SAMPLES = Path(__file__).parent / "samples"


def rezipped(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, change(part))


@pytest.mark.parametrize("name", ["tibble.rds", "ascii.rds", "workspace.rda"])
def test_r_files_keep_dates_factors_and_labels(name):
    wanted = ["start", "seen", "crp", "ill", "grade", "arm", "note", "flag", "coded", "nested", "y"]
    table = icroc.read_table(SAMPLES / name, wanted)
    assert_array_equal(table["crp"], [1.5, np.nan, 999, 4])
    assert_array_equal(table["ill"], [1, 0, np.nan, 1])
    assert_array_equal(table["coded"], [1, 2, np.nan, 1])
    assert list(labels(table["arm"], "arm")) == ["b", "a", "a", "b"]
    assert list(labels(table["note"], "note")) == ["café", "", "x", "y"]
    grade = read_marker(table["grade"], "grade")
    assert_array_equal(grade.values, [2, 0, np.nan, 1])
    assert grade.labels == {0: "low", 1: "mid", 2: "high"}
    assert (table["flag"].label, table["coded"].value_labels) == ("Censoring indicator", {1: "Alive", 2: "Dead"})
    start, seen = (table[column].take(np.arange(2)) for column in ("start", "seen"))
    assert_array_equal(exactly(seen, [1, 1], origin=start, unit="days").left, [61, 10])
    for column, kind in (("nested", "list"), ("y", "Surv")):
        with pytest.raises(icroc.InputError, match=f"an R {kind}"):
            np.asarray(table[column])


def test_an_r_workspace_is_never_guessed_and_a_vector_is_refused():
    with pytest.raises(icroc.InputError, match="any of the data frames 'sites', 'trial'.*--sheet"):
        icroc.read_table(SAMPLES / "workspace.rda")
    assert_array_equal(icroc.read_table(SAMPLES / "workspace.rda", sheet="sites")["beds"], [10, 20])
    with pytest.raises(icroc.InputError, match="no data frame"):
        icroc.read_table(SAMPLES / "vector.rds")


def test_a_level_for_na_is_missing():
    assert_array_equal(read_marker(icroc.read_table(SAMPLES / "difftime.rds")["grade"], "grade").values, [1, np.nan, 0])


def test_a_difftime_is_read_in_no_unit_but_its_own():
    table = icroc.read_table(SAMPLES / "difftime.rds")
    days, event = table["days"], [1, 0, 1]
    assert_array_equal(exactly(days, event).left, [7, 14, 21])
    assert_array_equal(exactly(days, event, time_unit="days", unit="weeks").left, [1, 2, 3])
    with pytest.raises(icroc.InputError, match="is in days, and not in weeks. Give that unit as time_unit"):
        exactly(days, event, unit="weeks")
    with pytest.raises(icroc.InputError, match="is in days, and right .* is in weeks"):
        icroc.from_intervals(days, table["weeks"])


def test_a_surv_keeps_the_unit_of_its_difftime_but_not_a_free_label():
    table = icroc.read_table(SAMPLES / "difftime.rds")
    assert_array_equal(exactly(table["outcome"], time_unit="days", unit="weeks").left, [1, 2, 3])
    with pytest.raises(icroc.InputError, match="is in days, and not in weeks"):
        exactly(table["outcome"], unit="weeks")
    assert_array_equal(exactly(table["labelled"], unit="months").left, [1, 2, 3])


def test_stata_7():
    table = icroc.read_table(SAMPLES / "stata7.dta")
    assert_array_equal(table["crp"], [1.5, np.nan, 999, 4])
    assert np.asarray(table["start"])[0] == 22340  # 2021-03-01 in days from 1960: R's writer gives it no date format
    assert table["arm"].value_labels == {1: "a", 2: "b"}


def test_spss_declared_values_and_ranges_are_missing(tmp_path):
    frame = pd.DataFrame({"a": [1.0, -8, 3, 96, 98], "b": [-8.0, 2, 3, 4, 97]})
    pyreadstat.write_sav(frame, tmp_path / "t.sav", missing_ranges={"a": [-8, {"lo": 95, "hi": 99}]})
    table = icroc.read_table(tmp_path / "t.sav")
    assert_array_equal(table["a"], [1, np.nan, 3, np.nan, np.nan])
    assert_array_equal(table["b"], frame.b)


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("rdata", "tibble.rds", "r"), ("pyreadstat", "stata7.dta", "stata7")]
)
def test_a_missing_extra_is_named(module, name, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(icroc.InputError, match=f"'{extra}' extra.*pip install {module}"):
        icroc.read_table(SAMPLES / name)


writes_sas = pytest.mark.skipif(not hasattr(pyreadstat, "write_sas7bdat"), reason="this pyreadstat only reads sas7bdat")


@pytest.mark.parametrize("writer", [pytest.param("write_sas7bdat", marks=writes_sas), "write_xport"])
@pytest.mark.parametrize("style", ["NLDATM20.", "NLDATMW41.", "E8601DT19.", "DATETIME22.3", "DTDATE9.", "B8601DZ20."])
def test_sas_datetimes_of_any_format(writer, style, tmp_path):
    write = getattr(pyreadstat, writer)
    start = (dt.date(2020, 1, 1) - dt.date(1960, 1, 1)).days
    frame = pd.DataFrame({"day": [start] * 2, "start": [start * 86400] * 2, "seen": [(start + 20) * 86400, np.nan]})
    write(frame.astype(float), tmp_path / "t", variable_format={"day": "NLDATE20.", "start": style, "seen": style})
    table = icroc.read_table(tmp_path / "t")
    for origin in ("start", "day"):
        assert_array_equal(icroc.from_dates([None, None], table["seen"], table[origin], "days").right, [20, np.inf])


def test_sas_dates_in_a_rare_format_count_days_without_a_unit(tmp_path):
    frame = pd.DataFrame({"start": [21915.0], "seen": [21935.0]})
    pyreadstat.write_xport(frame, tmp_path / "t", variable_format=dict.fromkeys(frame, "NLDATE20."))
    table = icroc.read_table(tmp_path / "t")
    assert exactly(table["seen"], [1], origin=table["start"]).right == 20
    with pytest.raises(icroc.InputError, match="holds dates"):
        exactly(table["seen"], [1])


@writes_sas
def test_sas7bdat_whole_and_cut_short(tmp_path):
    frame = pd.DataFrame({"crp": np.arange(3000) / 4, "arm": ["é", "b"] * 1500})
    pyreadstat.write_sas7bdat(frame, tmp_path / "t.sas7bdat", column_labels=["C-reactive protein", None])
    table = icroc.read_table(tmp_path / "t.sas7bdat")
    assert_array_equal(table["crp"], frame.crp)
    assert (list(labels(table["arm"], "arm")), table["crp"].label) == (list(frame.arm), "C-reactive protein")
    data = (tmp_path / "t.sas7bdat").read_bytes()
    (tmp_path / "cut").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(icroc.InputError, match="cannot be read as a SAS file"):
        icroc.read_table(tmp_path / "cut")


@pytest.mark.parametrize(("style", "leap_seconds"), [("%tC", 1), ("%-tc", 0), ("%tCDDmonCCYY", 1)])
def test_stata_clocks_with_and_without_leap_seconds(style, leap_seconds, tmp_path):
    def ticks(day, leaps):
        return ((day - dt.date(1960, 1, 1)).days * 86400.0 + leaps * leap_seconds) * 1000

    frame = pd.DataFrame(
        {"start": [ticks(dt.date(2016, 12, 22), 26)] * 2, "seen": [ticks(dt.date(2017, 1, 11), 27), None]}
    )
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_format=dict.fromkeys(frame, style))
    with warnings.catch_warnings(action="error"):
        table = icroc.read_table(tmp_path / "t.dta")
    assert_array_equal(icroc.from_dates([None, None], table["seen"], table["start"], "days").right, [20, np.inf])
    assert labels(table["start"], "start")[0] == "2016-12-22 00:00:00"


def transport(tmp_path, rows, name, version=5, **columns):
    frame = pd.DataFrame(columns or {"left": np.arange(rows) + 1.0, "right": 500.0, "crp": 2.5})
    pyreadstat.write_xport(frame, tmp_path / "made.xpt", table_name=name, file_format_version=version)
    return (tmp_path / "made.xpt").read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_anywhere_is_not_read_in_silence(version, tmp_path):
    data = transport(tmp_path, 200, "A", version)
    first_row = len(data) - 200 * 24
    for end in range(100, len(data), 97):
        # Version 5 does not state its rows, so a cut at the end of both a row and a card leaves a valid file.
        if version == 8 or end <= first_row or (end - first_row) % 240:
            (tmp_path / "cut.xpt").write_bytes(data[:end])
            with warnings.catch_warnings(action="error"), pytest.raises(Exception, match="cut short"):
                icroc.read_table(tmp_path / "cut.xpt")


def test_a_second_table_in_a_transport_file_is_not_read_as_rows_of_the_first(tmp_path):
    second = transport(tmp_path, 50, "ADSL", age=np.arange(50.0))
    (tmp_path / "two.xpt").write_bytes(transport(tmp_path, 200, "ADTTE") + second[240:])
    with pytest.raises(icroc.InputError, match="holds several tables"):
        icroc.read_table(tmp_path / "two.xpt", ["left"])


def test_a_latin_1_transport_file(tmp_path):
    (tmp_path / "t.xpt").write_bytes(transport(tmp_path, 1, "A", site=["cafe"]).replace(b"cafe", b"caf\xe9"))
    with pytest.raises(icroc.InputError, match="not UTF-8.*--encoding cp1252"):
        icroc.read_table(tmp_path / "t.xpt")
    for encoding in ("latin-1", "cp1252"):
        assert labels(icroc.read_table(tmp_path / "t.xpt", encoding=encoding)["site"], "site")[0] == "café"


def xlsb(path):
    """The least workbook that [MS-XLSB] allows a reader to open, with the cells of the other samples, and a chart."""

    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        kind, body = {str: (6, text), float: (5, struct.Struct("<d").pack), bytes: (3, bytes)}[type(value)]
        return record(kind, struct.pack("<II", column, 0) + body(value))

    rows = [["left", "right", "crp"], [1.0, b"\x07", 3.0], [2.0, 5.0, b"\x2a"], [3.0, "", 4.0]]
    cells = b"".join(
        record(0, struct.pack("<I", number) + bytes(13)) + b"".join(cell(*entry) for entry in enumerate(row))
        for number, row in enumerate(rows)
    )
    with zipfile.ZipFile(path, "w") as archive:
        parts = {"S": "worksheet", "C": "chartsheet"}
        sheets = b"".join(record(156, struct.pack("<II", 0, 1) + text(f"r{name}") + text(name)) for name in parts)
        archive.writestr("xl/workbook.bin", sheets + record(144) + record(132))
        family = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        targets = "".join(
            f'<Relationship Id="r{name}" Type="{family}/{kind}" Target="{kind}s/s.bin"/>'
            for name, kind in parts.items()
        )
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{targets}</Relationships>")
        archive.writestr("xl/chartsheets/s.bin", record(129) + record(130))
        size = record(148, struct.pack("<4I", 0, 3, 0, 2))
        archive.writestr("xl/worksheets/s.bin", record(129) + size + record(145) + cells + record(146) + record(130))
    return path


@pytest.mark.parametrize("kind", ["ods", "xls", "xlsb"])
def test_an_error_cell_is_refused_in_every_kind_of_workbook(kind, tmp_path):
    table = icroc.read_table(xlsb(tmp_path / "t.xlsb") if kind == "xlsb" else SAMPLES / f"errors.{kind}")
    assert_array_equal(table["left"], [1, 2, 3])
    assert_array_equal(table["crp"], [3, np.nan, 4])
    with pytest.raises(icroc.InputError, match="'#DIV/0!'.*line 2"):
        np.asarray(table["right"])


def test_calamine_finds_the_sheet_the_header_and_the_dates(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "nothing here")
    sheet, dated = book.add_sheet("data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for column, name in enumerate(["start", "seen"], start=1):
        sheet.write(2, column, name)
        sheet.write(3, column, dt.date(2020, 1, 10 * column), dated)
    book.save(tmp_path / "t.xls")
    table = icroc.read_table(tmp_path / "t.xls", ["start", "seen"])
    assert_array_equal(icroc.from_dates([None], table["seen"], table["start"], "days").right, [10])
    assert list(table["seen"].lines) == [4]


def test_strict_ooxml(tmp_path):
    pd.DataFrame({"left": [1, 2], "right": [3, "#DIV/0!"]}).to_excel(tmp_path / "t.xlsx", index=False)

    def strict(part):
        for family in (b"spreadsheetml", b"officeDocument", b"drawingml"):
            part = part.replace(b"schemas.openxmlformats.org/%s/2006/" % family, b"purl.oclc.org/ooxml/%s/" % family)
        return part

    rezipped(tmp_path / "t.xlsx", strict)
    table = icroc.read_table(tmp_path / "t.xlsx")
    assert_array_equal(table["left"], [1, 2])
    with pytest.raises(icroc.InputError, match="'#DIV/0!'.*line 3"):
        np.asarray(table["right"])


@pytest.mark.parametrize("index", [pd.RangeIndex(3, name="no"), pd.Index([0, 1, 2], name="no")])
def test_parquet_unpacks_only_the_columns_that_are_used(index, tmp_path):
    pd.DataFrame({"crp": [1.0, 2, 3], "other": [4.0, 5, 6]}, index).to_parquet(tmp_path / "t.parquet")
    data = bytearray((tmp_path / "t.parquet").read_bytes())
    unused = pyarrow.parquet.ParquetFile(io.BytesIO(data)).metadata.row_group(0).column(1)
    start = unused.dictionary_page_offset or unused.data_page_offset
    data[start : start + unused.total_compressed_size] = b"\xff" * unused.total_compressed_size
    (tmp_path / "t.parquet").write_bytes(data)
    table = icroc.read_table(tmp_path / "t.parquet", ["CRP", "no"])
    assert_allclose([table["crp"], table["no"]], [[1, 2, 3], [0, 1, 2]])
    with pytest.raises(icroc.InputError, match="cannot be read"):
        icroc.read_table(tmp_path / "t.parquet", ["other"])


def test_an_r_time_without_a_zone_is_not_read_as_utc():
    table = icroc.read_table(SAMPLES / "no_zone.rds")
    for midnight in ("seen", "berlin"):
        assert_array_equal(exactly(table[midnight], [1, 1], origin=table["start"], unit="days").left, [84, 84])
    for by_day in ("scanned", "at_nine"):
        with pytest.raises(icroc.InputError, match="zone"):
            exactly(table[by_day], [1, 1], origin=table["start"], unit="days")
