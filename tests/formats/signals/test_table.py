import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from restore.errors import RestoreError
from restore.formats.signals.read import Loaded, read_array
from restore.formats.signals.roles import find_roles, matrix_of, named_columns, vectors_of
from restore.formats.signals.write import write_result
from restore.options import Options

nan = np.nan


def load(text, encoding="utf-8", **how):
    return read_array(text.encode(encoding), name="table.csv", **how)


def signal_columns(loaded, notices):
    roles = find_roles(loaded.table, loaded.values, Options(), notices).columns
    return [at for at, column in enumerate(loaded.table.columns) if roles[column].kind == "measurement"]


def rewritten(text, encoding="utf-8", extension=".csv", convert=False):
    """The table with 7.5 in every gap."""
    loaded, stream = load(text, encoding, with_gaps=True), io.BytesIO()
    filled = type(loaded)(np.nan_to_num(loaded.values, nan=7.5), loaded.extension, table=loaded.table)
    write_result(stream, filled, extension, convert=convert)
    return stream.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,0.04\n",
        "1.5, -2\r\n\r\n3, 4e-2",
        "1.5\t-2\r3\t0.04\r",
        "   1.5   -2\n   3.0    4.0D-02\n",
        "1,5;-2\r\r\n3;0,04\r\r\n",
        "1,5 −2\n3 0,04\n",
        "1,5\t-2\n3\t0,04\n",
        '"1,5",-2\n3,"0,04"\n',
        '"a, b","c"\n"1.5","-2"\n"3","0.04"\n',
        "Run 3, 2024\n\nleft;right\nV;A\n1,5;-2\n3;0,04\n;\n",
        "Run 3\n1.5 -2\n3 0.04\n",
        "Title,,\n1.5,-2,\n3,0.04,\n",
        "sep=|\n1.5|-2\n3|0.04\n",
        "# comment\n1.5,-2\n% another\n3,0.04\n\x1a",
        ",0,1\n0,1.5,-2.0\n1,3.0,0.04\n",
        '"","V1","V2"\n"r1",1.5,-2\n"r2",3,0.04\n',
        "1.5,\t-2\n3,\t0.04\n",
    ],
)
def test_spellings_of_one_matrix(text):
    assert matrix_of(load(text), []).tolist() == [[1.5, -2], [3, 0.04]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n\n-2\n0.04\n\n",
        "b\n1,5\n-2\n0,04\n",
        "1,5\n-2,0\n0,04\n",
        "1.5,-2,0.04,\n",
        "Measured values\n1,5;-2;0,04\n",
        "a,b,c\n1.5,-2,0.04\n",
        "time (s),b\n0,1.5\n1,-2\n2,0.04\n",
        "b,note\n1.5,fine\n-2,\n0.04,late\n",
    ],
)
def test_spellings_of_one_vector(text):
    assert vectors_of(load(text), []).ravel().tolist() == [1.5, -2, 0.04]


def test_complex_and_grouped_numbers():
    assert load("(1+2j),3-4.5i\n1e3i, 7\n").values.tolist() == [[1 + 2j, 3 - 4.5j], [1000j, 7]]
    assert load("1.234,5;2\n1 000,25;0,5\n").values.tolist() == [[1234.5, 2], [1000.25, 0.5]]


def test_two_integers_or_one_decimal_is_not_guessed_in_silence():
    loaded = load("1,5\n2,7\n")
    assert loaded.values.tolist() == [[1, 5], [2, 7]]
    assert "read as two numbers" in loaded.table.notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "row 2 has 2 columns, but other rows have 3"),
        ("1.0,2\n3,4,5\n6,7\n", "row 2 has 3 columns"),
        ("a,b\n\n1.0,2\n3,x\n", "row 4, column 2 is 'x'"),
        ("1,x,3\n4,5,6\n", "row 1, column 2 is 'x'"),
        ("1,x,3\n4,y,6\n", "row 1, column 2 is 'x'"),
        ("b\n#DIV/0!\n1\n2\n", "row 2, column 1 is '#DIV/0!'"),
        ("1.5,2\n3,\n", "row 2, column 2 is empty"),
        ("t,v\n0,1.5\n1,inf\n", "row 3, column 2 is infinite"),
        ("1,5;2,5\n1.234;4,5\n", "decimal mark"),
        ("1_0.5,2\n3,4\n1_1,2\n", "row 3, column 1"),
        ("just words\nand more\n", "no numbers"),
        ("\n\n", "no numbers"),
    ],
)
def test_faults_are_located(text, message):
    with pytest.raises(RestoreError, match=message):
        matrix_of(load(text), [])


@pytest.mark.parametrize(
    ("text", "signal"),
    [
        ("1\n\n3\n4\n", [1, nan, 3, 4]),
        ("v\n\n1\n\n\n3\n4\n\n", [nan, 1, nan, nan, 3, 4, nan]),
        ('v\n\n1\n""\n3\n""\n\n', [1, nan, 3, nan]),
        ("1\n\nNaN\n\n3\n\n4\n", [1, nan, 3, 4]),
        ("#N/A\n1\nNA\nnull\n2\n", [nan, 1, nan, nan, 2]),
        ("1,5\n\n0,05\n2,5\n", [1.5, nan, 0.05, 2.5]),
        ("v\n\n1\n2\n", [nan, 1, 2]),
        ("NaN,\n1,5\n2,3\n3,4\n", [nan, nan, 1, 5, 2, 3, 3, 4]),
        ("1,,3,nan,5\n", [1, nan, 3, nan, 5]),
        ("t,v\n0,\n\n1,5\n,\n2,6\n", [nan, 5, 6]),
        ("0.1,7\n0.2,\n0.3,2\n", [7, nan, 2]),
        ("a,b\n1,9\n,\n0,2\n", [1, 9, nan, nan, 0, 2]),
        ("Log,\nwhen,v\n2024-01-01 10:00,\n2024-01-01 10:01,2.5\nTotal,2.5\n", [nan, 2.5]),
        ("01.02.2024;1,5\n02.02.2024;\n03.02.2024;2\n", [1.5, nan, 2]),
        ("12:00:00.5 1.5\n12:00:01.0 NaN\n", [1.5, nan]),
    ],
)
def test_gaps_against_decoration(text, signal):
    loaded = load(text, with_gaps=True)
    columns = signal_columns(loaded, []) if len(loaded.values) > 1 else ...
    np.testing.assert_array_equal(loaded.values[:, columns].ravel(), signal)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# µ\r\nt;U\r\n0,0;1,50\r\n\r\n0,1;\r\n0,2; +2\r\n", "# µ\r\nt;U\r\n0,0;1,50\r\n\r\n0,1;7,5\r\n0,2; +2\r\n"),
        ('d,a,b\n"May 1, 2024",,"1"\n"May 2, 2024",2,NA', 'd,a,b\n"May 1, 2024",7.5,"1"\n"May 2, 2024",2,7.5'),
        ('t,v\n0,"1,25"\n1,\n', 't,v\n0,"1,25"\n1,"7,5"\n'),
        ("  0   1.00\n  1   NaN\n", "  0   1.00\n  1   7.5\n"),
        ("1\n\n3\n4\n", "1\n7.5\n3\n4\n"),
        ("1,NaN\n2,NaN\n3\n", "1,7.5\n2,7.5\n3,7.5\n"),
        ("0,1.0,\n1,,\n", "0,1.0,\n1,7.5,\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_only_the_gaps_change(text, expected, encoding):
    assert rewritten(text, encoding) == expected.encode(encoding)


def test_another_extension_gets_its_delimiter():
    assert rewritten("t\tv\n0\t1,25\n1\t\n", convert=True) == b"t,v\n0,1.25\n1,7.5\n"


def test_a_quoted_cell_may_hold_line_breaks_but_a_stray_quote_joins_nothing():
    text = 'note,v\n"two\r\n""quoted"", lines\n",\n5" pipe,2\nb,3\n6" pipe,4\n'
    assert rewritten(text) == text.replace('\n",\n', '\n",7.5\n').encode()


def test_one_long_line_is_filled():
    assert rewritten("1.5,," * 30_000 + "2\n") == b"1.5,7.5," * 30_000 + b"2\n"


@pytest.mark.parametrize(
    ("header", "cells", "is_codes"),
    [
        ("qc_flag", "0 1 2 3 4 5 6 7 8 9", True),
        ("x", "0 1 0 0", True),
        ("x", "200 404 500", True),
        ("x", "20 21 22", False),
        ("state", "0.5 1", False),
    ],
)
def test_codes_are_told_from_measurements(header, cells, is_codes):
    table = load(f"v,{header}\n" + "".join(f"1.5,{cell}\n" for cell in cells.split() * 9)).table
    assert (find_roles(table, table.values, Options(), []).columns[1].kind == "flag") == is_codes


def test_a_header_in_a_comment_names_the_columns():
    assert named_columns(load("# made by savetxt\n# t U I\n0 1.5 2\n1 2.5 3\n").table, ["i", "2"], "--columns") == [
        1,
        2,
    ]


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from([".csv", ".tsv", ".txt"]),
    st.sampled_from([1, 1j]),
)
def test_written_text_reads_back_exactly(values, extension, unit):
    stream = io.BytesIO()
    write_result(stream, Loaded(values * unit, ".npy"), extension)
    assert np.array_equal(read_array(stream.getvalue(), name="x").values, values * unit)


@pytest.mark.parametrize(
    ("text", "signals", "notice"),
    [
        ("v,t\n5,0\n,1\n4,\n3,3\n", [0], "column 2 (t) is taken as the time"),
        ("id,time (s),v\n1,0,5\n2,1,\n3,9,4\n", [2], ""),
        ("Elapsed time [ms],v\n0,5\n1,\n9,4\n", [1], ""),
        ("t,T\n0,20\n1,\n2,21\n", [1], ""),
        ("t,v,T\n0,1,20\n1,2,\n2,1,19\n", [1, 2], ""),
    ],
)
def test_a_time_column_is_known_wherever_it_stands(text, signals, notice):
    notices = []
    assert signal_columns(load(text, with_gaps=True), notices) == signals
    assert len(notices) == bool(notice) and notice in "".join(notices)


@pytest.mark.parametrize(("header", "row"), [("y,time", "{y},{k}.5"), ("sample,y", "{k},{y}"), ("", "{k},{y}")])
def test_times_and_row_numbers_are_no_measurements(header, row):
    notices, b = [], np.cos(np.arange(12))
    text = "\n".join([header, *(row.format(k=k, y=y) for k, y in enumerate(b))])
    assert vectors_of(load(text), notices).ravel().tolist() == b.tolist()
    assert "left out" in notices[0]


def test_a_row_of_dashes_for_units_is_no_gap():
    assert load("x,y\n-,-\n1.5,7\n2.0,3\n2.5,4\n", with_gaps=True).values.shape == (3, 2)


def test_a_column_that_may_group_thousands_is_not_passed_over_in_silence():
    assert "'13,539'" in load('a,b\n1.5,"13,539"\n2.5,"12,004"\n', with_gaps=True).table.notices[0]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"a","b"\n"1",1.5,2\n"2",2.5,3\n', ["", "a", "b"]),
        ("a,b\n1.5,2,\n2.5,3,\n", ["a", "b", ""]),
        ("C,Flag,Flag\na,b,c\n1.5,2,3\n2.5,3,4\n", ["a", "b", "c"]),
        ("#hh WSPD GST\n#hr m/s m/s\n13 2.0 3.5\n14 2.5 4.0\n", ["hh", "WSPD", "GST"]),
        ("723170,NC,-5.0\na,b\n1.5,2\n2.5,3\n3.5,4\n", ["a", "b"]),
    ],
)
def test_the_row_with_the_names_is_found(text, names):
    assert load(text).table.layout.names == names


def test_without_a_header_a_date_s_parts_and_a_velocimeter_s_correlations_are_known():
    rows = (f"2016 {1 + k // 24} {k % 24} {np.sin(k):.3f} {80 + k * 7 % 19}\n" for k in range(60))
    table = load("".join(rows)).table
    kinds = [role.kind for role in find_roles(table, table.values, Options(), []).columns]
    assert kinds == ["axis", "axis", "axis", "measurement", "flag"]


def test_a_label_that_is_mistyped_once_stays_in_its_group():
    rows = (f"{'NORTH.' if k == 4 else ('North', 'South')[k % 2]},{k // 2},1.{k}\n" for k in range(20))
    table = load("site,time,v\n" + "".join(rows)).table
    assert find_roles(table, table.values, Options(), []).grouping.size == 2
