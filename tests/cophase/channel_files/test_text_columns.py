import numpy as np
import pytest

from cophase.channel_files.tables.text.columns import read_columns
from protocol.errors import InputError


def read(tmp_path, text):
    path = tmp_path / "curve.csv"
    path.write_text(text, encoding="utf-8")
    return read_columns(path)


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("0,1\n0.5,-2.25\n", None),
        ("My curve\n\n0 1\n0.5 -2.25 \n", ("My", "curve")),
        ("A curve of mine\n\n0 1\n0.5 -2.25 \n", None),
        ("in_w;out_w\n0;1\n0,5;-2,25\n", ("in_w", "out_w")),
        ("# in_w out_w\n0 1\n5e-1 -2.25\n", ("in_w", "out_w")),
        ("Device,P2110\nMHz,915\nin,out\nmW,mW\n0,1\n0.5,-2.25\n", ("in (mW)", "out (mW)")),
        ("in,out,note,\n0,1,ok,\n0.5,-2.25,,\n", ("in", "out")),
    ],
)
def test_header_and_numbers(tmp_path, text, header):
    names, numbers = read(tmp_path, text)
    assert names == header
    assert numbers.dtype == np.float64
    assert numbers.tolist() == [[0, 1], [0.5, -2.25]]


def test_an_empty_cell_is_nan(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "1,\n2,3\n")[1], [[1, np.nan], [2, 3]])


def test_complex_numbers_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"curve\.csv: .*complex"):
        read(tmp_path, "1,2j\n3,4\n")
