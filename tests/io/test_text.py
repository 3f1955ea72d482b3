import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from torchprolate.io.formats.text import decode, parse_matrix
from torchprolate.io.formats.text_tables import parse_table

CELLS = [
    lambda z: f"{z.real!r}{z.imag:+}i",
    lambda z: f"{z.real:.17E}{z.imag:+.17E}j",
    lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)",
    lambda z: f"{z.real!r}+{z.imag!r}j",
    lambda z: f"{z.real!r} {'-' if np.signbit(z.imag) else '+'} {abs(z.imag)!r}i",
    lambda z: f'"{z.real!r}{z.imag:+}i"',
]
numbers = st.complex_numbers(max_magnitude=1e30, allow_nan=False, allow_infinity=False)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    matrix=arrays(complex, st.tuples(st.integers(2, 5), st.integers(2, 5)), elements=numbers),
    cell=st.sampled_from(CELLS),
    layout=st.sampled_from(
        [
            (",", "."),
            (", ", "."),
            ("\t", "."),
            (" ", "."),
            ("   ", "."),
            (";", "."),
            (";", ","),
            ("\t", ","),
        ]
    ),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    title=st.sampled_from(
        ["", "Champ lointain, été 2024", "% k = 6", "# 1 2 3", "sep=;", "s1,s2,s3"]
    ),
    between=st.sampled_from([[], [""], ["# note"], [";;;"]]),
    closing=st.booleans(),
)
def test_any_style_gives_the_same_matrix(
    tmp_path_factory, matrix, cell, layout, ending, encoding, title, between, closing
):
    delimiter, point = layout
    rows = [
        delimiter.join(cell(complex(z)).replace(".", point) for z in row) + delimiter * closing
        for row in matrix
    ]
    path = tmp_path_factory.getbasetemp() / "matrix.csv"
    path.write_bytes(ending.join([title, rows[0], *between, *rows[1:], ""]).encode(encoding))
    if between == [";;;"] and delimiter == ";" and matrix.shape[1] + closing == 4:
        matrix = np.insert(matrix, 1, np.nan, axis=0)  # a whole row that was not measured
    if title == "s1,s2,s3" and delimiter[0] == "," and closing and matrix.shape[1] == 2:
        matrix = np.insert(matrix, 2, np.nan, axis=1)  # a column that the header names
    assert np.array_equal(parse_matrix(decode(path)), matrix, equal_nan=True)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.text('0123456789+-.,;eij() \t\n#naf"', max_size=60))
def test_any_text_gives_a_matrix_or_a_value_error(text):
    try:
        assert parse_matrix(text).ndim == 2
    except ValueError as error:
        assert str(error).startswith(("it ", "its ", "line "))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(1,2) (3D0,-4)\n(5,6) (7,8)\n", [[1 + 2j, 3 - 4j], [5 + 6j, 7 + 8j]]),
        ("1+i,\u22122j\n3,4-i\nend of data\n", [[1 + 1j, -2j], [3, 4 - 1j]]),
        ("1+2i,,NaN+NaNi\nnan,2i,1+1i\n", [[1 + 2j, np.nan, np.nan], [np.nan, 2j, 1 + 1j]]),
        (",0,1\n0,(1+2j),(3+4j)\n1,(5+6j),7j\n", [[1 + 2j, 3 + 4j], [5 + 6j, 7j]]),
    ],
)
def test_other_spellings(text, expected):
    assert np.array_equal(parse_matrix(text), expected, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+2i,3+4i\n5+6i\n", "line 2 has 1 values"),
        ("1+2i,oops\n5+6i,1+1i\n1+1i,2+2i\n", "line 1 has 'oops'"),
        ("1+2i,3+4i\nsecond block\n5+6i,1+1i\n", "line 2"),
        ("0,90\n1+2i,3+4i\n5+6i,7+8i\n", "labels or angles"),
        ("1+2i,3+4i\n5+6i,7.2", "truncated"),
        ("hello\nworld\n", "no matrix"),
    ],
)
def test_doubtful_text_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_matrix(text)


@pytest.mark.parametrize(
    "text", ["0.5,1\n(0.5),1\n", "x;y\n0,5;(1,5)\n1;2\n", '1\t"(2)"\n3\t4\n', "1 (2.5e-3)\n3 4\n"]
)
def test_a_real_number_in_brackets_is_refused(text):
    with pytest.raises(ValueError, match="may mean as negative"):
        parse_matrix(text)


def test_an_index_column_may_come_last():
    assert parse_table("x,y,port\n2,5,1\n3,7,2\n9,1,3\n", 2).tolist() == [[2, 5], [3, 7], [9, 1]]
