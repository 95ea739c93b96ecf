"""Cells and struct arrays from SciPy and hdf5storage, and files that Octave itself wrote."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

from cophase.channel_files import load_channel
from tests.cophase.channel_files import samples
from tests.cophase.channel_files.samples import NAMES, STACK, H, refusal

MATLAB_WRITERS = [samples.write_compressed_mat, samples.write_mat73]
OCTAVE = Path(__file__).parent / "octave"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channel"


def cell(*entries):
    cells = np.empty((1, len(entries)), object)
    for index, entry in enumerate(entries):
        cells[0, index] = entry
    return cells


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_a_struct_array_names_its_entries(path, write):
    links = np.empty((1, 3), [("re", object), ("im", object), ("tx", object)])
    for index, name in enumerate(NAMES):
        links[0, index] = H[:, index].real, H[:, index].imag, name
    write(path, link=links)
    channel = load_channel(path)
    assert_allclose(channel.gains, H)
    assert (channel.antennas, channel.warnings) == (NAMES, ())
    assert_allclose(load_channel(path, variable="link(2)", axes="receiver").gains, H[:, 1:2])
    assert "entries are 1 to 3" in refusal(path, variable="link(4)")


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_cells_in_structs_in_cells_as_deepmimo_has_them(path, write):
    stations = [
        {"user": cell(*({"channel": STACK[:, user, [station]].T[None]} for user in range(2)))}
        for station in range(3)
    ]
    write(path, dataset=cell(*stations))
    axes = "antenna,receiver,receiver,antenna,subcarrier"
    assert_allclose(load_channel(path, axes=axes).gains, STACK)
    one = load_channel(path, variable="dataset{3}.user.channel", axes="receiver,subcarrier")
    assert_allclose(one.gains, STACK[:, :, 2:])


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_a_cell_of_two_axes_and_an_empty_entry(path, write):
    cells = H.astype(object)
    cells[1, 0] = np.empty((0, 0))
    write(path, H=cells)
    channel = load_channel(path, axes="receiver,antenna")
    assert_allclose(channel.gains, H * [[1, 1, 1], [0, 1, 1]])
    assert "antenna a00 to receiver r1" in channel.warnings[0]
    assert_allclose(load_channel(path, variable="H{1,3}").gains, H[:1, 2:])


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_nothing_in_a_cell_is_passed_over_in_silence(path, write):
    write(path, links=cell(H[0], H[1, :2]))
    assert "links{1} (1×3), links{2} (1×2); choose" in refusal(path)
    write(path, links=cell(H[0], "text"))
    assert "only it was read" in load_channel(path).warnings[0]
    write(path, H=H, beams=cell(H[0], H[1]))
    assert "was read, not beams" in load_channel(path).warnings[0]


def test_what_cannot_be_read_is_named(path):
    samples.write_mat(path, H=H, other=scipy.sparse.eye(2).tocsc())
    assert "other (a sparse matrix)" in load_channel(path).warnings[0]
    assert load_channel(path, variable="H").warnings == ()
    assert "it is a sparse matrix" in refusal(path, variable="other")


def test_limits_on_nesting(path):
    deep = H
    for _ in range(40):
        deep = cell(deep)
    samples.write_compressed_mat(path, deep=deep)
    assert "nested more than 32 deep" in refusal(path)
    with h5py.File(path, "w") as file:
        for name, count in (("loop", 2), ("many", 10**9)):
            references = file.create_dataset(name, (count, 1), h5py.ref_dtype, chunks=(1, 1))
            references.attrs["MATLAB_class"] = "cell"
        file["loop"][0, 0] = file["loop"][1, 0] = file["loop"].ref
    message = refusal(path)
    assert "loop (a second reference" in message and "many (past the limit" in message


@pytest.mark.parametrize(
    "name", ["text.mat", "binary.mat", "float.mat", "zipped.mat", "v7.mat", "hdf5.h5.gz"]
)
def test_each_format_of_octave(path, name):
    data = (OCTAVE / name).read_bytes()
    path.write_bytes(gzip.decompress(data) if name.endswith(".gz") else data)
    assert "several variables" in refusal(path)
    for variable, axes, expected in [
        ("H", None, H),
        ("stack", "receiver,antenna,block", STACK),
        ("links", None, H),
        ("links{2}", None, H[1:]),
        ("run.csi", None, 2 * H),
        ("counts", None, [[1, 2, 3], [4, 5, 6]]),
        ("link.coeff", None, H),
    ]:
        channel = load_channel(path, variable=variable, axes=axes)
        assert_allclose(channel.gains, expected, rtol=1e-6)
        assert channel.antennas == NAMES
    assert channel.receivers == ("lamp", "lock")


def test_types_of_octave_that_are_not_read():
    channel = load_channel(OCTAVE / "odd.txt")
    assert_allclose(channel.gains, H)
    assert "sp (of the type sparse complex matrix)" in channel.warnings[0]
    assert "f and all after it" in refusal(OCTAVE / "odd.bin")


@pytest.mark.parametrize("name", ["text.mat", "binary.mat", "zipped.mat"])
def test_a_truncated_file_of_octave(path, name):
    path.write_bytes((OCTAVE / name).read_bytes()[:300])
    assert "truncated or damaged Octave" in refusal(path)


def test_a_zipped_file_is_measured_before_it_is_kept(path, monkeypatch):
    monkeypatch.setattr("cophase.channel_files.formats.octave.MAX_TEXT_BYTES", 2**20)
    path.write_bytes(gzip.compress((OCTAVE / "text.mat").read_bytes() + b"\n" * 2**21))
    assert "too large" in refusal(path)
