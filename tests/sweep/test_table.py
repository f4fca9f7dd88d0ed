import csv
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from numba_scpg import sweep
from numba_scpg.sweep.table import Table, one_line

SETTINGS = {"tol": 1e-8, "seed": 0}
ROWS = [
    sweep.Row("HB/one", "auto", 3, 7, -1 / 3, 1e-9, "ok", 12, 0.25),
    sweep.Row("=two,\xe9.mtx", "scpg", status="unreadable", error='it said "no"'),
]
FORMAT_1 = (
    "matrix,method,n,nnz,value,residual,status,passes,seconds,error,settings\n"
    "HB/one,auto,3,7,-0.3333333333333333,1e-09,ok,12,0.25,,format=1 tol=1e-08 seed=0;\n"
    '"\'=two,\xe9.mtx",scpg,,,,,unreadable,,,"it said ""no""",format=1 tol=1e-08 seed=0;\n'
).encode()


def resume(path, rows, settings=SETTINGS):
    with closing(Table(path, settings)) as table:
        for row in rows:
            if (row.matrix, row.method) not in table.rows:
                table.add(row)


def test_a_file_cut_at_any_byte_resumes_to_the_same_file(tmp_path):
    path = tmp_path / "out.csv"
    for length in range(len(FORMAT_1) + 1):
        path.write_bytes(FORMAT_1[:length])
        resume(path, ROWS)
        assert path.read_bytes() == FORMAT_1
    assert sweep.read(path) == ROWS
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_saved_again_by_a_spreadsheet(tmp_path):
    (tmp_path / "out.csv").write_bytes(
        b"\xef\xbb\xbf" + FORMAT_1.replace(b"\n", b"\r\n") + b",,,\r\n"
    )
    assert sweep.read(tmp_path / "out.csv") == ROWS


@given(text=st.text("=+-@'\" \t\r\n,a\u2028", min_size=1))
def test_text_stays_text(tmp_path, text):
    path, row = tmp_path / "out.csv", sweep.Row(one_line(text), "auto", error=one_line(text))
    path.unlink(missing_ok=True)
    resume(path, [row])
    with path.open(newline="", encoding="utf-8") as file:
        (cells,) = csv.DictReader(file)
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells.values())
    assert sweep.read(path) == [row]


@pytest.mark.parametrize(
    ("contents", "settings", "message"),
    [
        (FORMAT_1, {"tol": 1e-4, "seed": 0}, "other settings.*tol=1e-08"),
        (FORMAT_1.replace(b",3,", b",x,"), SETTINGS, "line 2"),
        (b"my,own,data", SETTINGS, "not a sweep's file"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_and_kept(tmp_path, contents, settings, message):
    (tmp_path / "out.csv").write_bytes(contents)
    with pytest.raises(ValueError, match=message):
        resume(tmp_path / "out.csv", ROWS, settings)
    assert (tmp_path / "out.csv").read_bytes() == contents


def test_two_sweeps_cannot_share_a_file(tmp_path):
    with (
        closing(Table(tmp_path / "out.csv", SETTINGS)),
        pytest.raises(ValueError, match="another sweep"),
    ):
        resume(tmp_path / "out.csv", ROWS)
