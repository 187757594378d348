import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import icroc_jax as icroc
from icroc_jax import limits

CLEAN = pd.DataFrame({"left": [0, 1.5, 2, 0.1], "right": [0.25, np.nan, 3, 0.1], "größe": [-7.5, 1200.25, np.nan, 0.0]})


def check(path, *columns, **options):
    table = icroc.read_table(path, *columns, **options)
    np.testing.assert_array_equal([np.asarray(table[name]) for name in CLEAN], CLEAN.to_numpy().T)
    return table


@given(
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "NaN", ".", "#N/A", ".a"]),
    title=st.sampled_from(["", "Trial 7\n\n", "Export of 2020-01-01, site A; final\n"]),
    row_names=st.booleans(),
    untidy=st.booleans(),
    hints=st.booleans(),
)
def test_any_mix_of_text_conventions(
    tmp_path_factory, delimiter, decimal, encoding, ending, missing, title, row_names, untidy, hints
):
    frame = CLEAN.rename(columns=lambda name: f" {name.title()} ") if untidy else CLEAN
    lines = frame.to_csv(sep=delimiter, decimal=decimal, na_rep=missing, index=row_names).splitlines()
    if untidy:
        lines = (
            [f"{delimiter}{line}{delimiter} " for line in lines[:2]]
            + [delimiter * 3, ""]
            + [f"{delimiter}{line}{delimiter}" for line in lines[2:]]
        )
    path = tmp_path_factory.mktemp("text") / "data.csv"
    path.write_bytes((title + "\n".join(lines)).replace("\n", ending).encode(encoding))
    assert check(path, list(CLEAN) * hints).source.rows_read == 4


@pytest.fixture
def column(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text)
        return np.asarray(icroc.read_table(tmp_path / "data.csv", ["a", "b"], **options)["b"]).tolist()

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1,Inf\n2,-inf\n3,Infinity\n4,\u22121e3", [np.inf, -np.inf, np.inf, -1000]),
        ('"a" "b"\n"1" 5 6\n"2" 7 8', [6, 8]),  # R's write.table
        ("a,b\n1,１４．５", [14.5]),
        ("sep=;\na;b\n1;2,5", [2.5]),
        ("a;b\n0,5;1,234\n1;1.234,5\n1;2 000", [1.234, 1234.5, 2000]),
        ('a,b\n0.5,"1,234"\n1,2', [1234, 2]),
        ('a,note,b\n1,"two\nlines",3', [3]),
    ],
)
def test_spellings(column, text, expected):
    assert column(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\na,b\n1,2\n\n3,<0.1", "'<0.1'.*line 6"),
        ("a,b\n1,not done", "'not done'.*line 2"),
        ("a,b\n1,1_000", "'1_000'"),
        ("a;b\n1;1,234\n2;3", "decimals or thousands.*--decimal"),
        ("a;b\n0,5;1.234\n2;3", "decimals or thousands"),
        ("a;b\n1;1,5\n2;2.5", "mixes"),
        ("a,b\n1,2\n3,4,5", "Line 3 has 3 cells"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z', "Line 2.*stray quote"),
        ("a,b,b\n1,2,3", "2 columns are named"),
        ("a,c\n1,2", "no column 'b'.*'a', 'c'"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_refusals_name_the_cause(column, text, message):
    with pytest.raises(ValueError, match=message):
        column(text)


def test_the_flag_settles_an_ambiguous_mark_and_short_rows_warn(column):
    assert (column("a;b\n1;1,234", decimal=","), column("a;b\n1;1,234", decimal=".")) == ([1.234], [1234])
    with pytest.warns(icroc.AnalysisWarning, match="line 3"):
        assert np.isnan(column("a,b\n1,2\n3\n5,6")[1])


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.astype("float32").to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, version=118),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv().encode())),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_other_formats_whole_and_damaged(tmp_path, kind):
    path = tmp_path / f"data.{kind}"
    WRITERS[kind](CLEAN.rename(columns={"größe": "size"}), path)
    table = icroc.read_table(path)
    np.testing.assert_array_equal([np.asarray(table[name]) for name in ("left", "right", "SIZE")], CLEAN.to_numpy().T)
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(icroc.InputError, match="annot"):
        icroc.read_table(path)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    CLEAN.to_parquet(tmp_path / "data.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match=r'pip install ".\[parquet\]"'):
        icroc.read_table(tmp_path / "data.parquet")


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"about": ["text"]}).to_excel(writer, sheet_name="Notes")
        CLEAN.to_excel(writer, sheet_name="Data")
    check(path, list(CLEAN))
    check(path, sheet="data")
    for options, message in (({}, "any of the sheets"), ({"sheet": "x"}, "The sheets are 'Notes', 'Data'")):
        with pytest.raises(ValueError, match=message):
            icroc.read_table(path, **options)


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_an_error_or_an_uncomputed_formula_is_not_a_missing_value(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, "#N/A"], [2, cell]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="in line 3"):
        np.asarray(icroc.read_table(tmp_path / "book.xlsx")["b"])


def test_limits(tmp_path, monkeypatch, column):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(ValueError, match="Too many bytes"):
        icroc.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    with pytest.raises(ValueError, match="Too many rows"):
        column("a,b\n" + "1,2\n" * 4)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1" * 5000))
    with pytest.raises(ValueError, match="Too many bytes"):
        icroc.read_table(tmp_path / "bomb.gz")
