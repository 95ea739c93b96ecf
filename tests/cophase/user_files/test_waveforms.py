"""Recordings whose metadata names their data file, written from the SigMF specification."""

import json

import numpy as np
import pytest

from cophase.user_files.waveforms import read_waveform
from protocol.errors import InputError

SAMPLES = np.exp(1j * np.arange(8)).astype("<c8")


def write_metadata(folder, dataset, header=0, trailer=0):
    info = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:dataset": dataset}
    metadata = {
        "global": info | {"core:trailing_bytes": trailer},
        "captures": [{"core:sample_start": 0, "core:header_bytes": header}],
        "annotations": [],
    }
    path = folder / "w.sigmf-meta"
    path.write_text(json.dumps(metadata))
    return path


@pytest.mark.parametrize(("header", "trailer"), [(0, 0), (44, 0), (16.0, 8.0), (3, 5)])
def test_the_named_data_file_is_read_without_its_header_and_trailer(tmp_path, header, trailer):
    data = bytes(int(header)) + SAMPLES.tobytes() + bytes(int(trailer))
    (tmp_path / "capture.bin").write_bytes(data)
    SAMPLES.conj().tofile(tmp_path / "w.sigmf-data")
    waveform = read_waveform(write_metadata(tmp_path, "capture.bin", header, trailer))
    assert waveform.samples == pytest.approx(SAMPLES, abs=1e-6)


def test_a_count_that_is_not_a_number_is_named(tmp_path):
    with pytest.raises(InputError, match="core:header_bytes must be a whole number, not '4'"):
        read_waveform(write_metadata(tmp_path, "capture.bin", header="4"))


def test_a_renamed_recording_still_opens(tmp_path):
    SAMPLES.tofile(tmp_path / "w.sigmf-data")
    waveform = read_waveform(write_metadata(tmp_path, "old name.sigmf-data"))
    assert waveform.samples == pytest.approx(SAMPLES, abs=1e-6)


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [("gone.bin", r"gone\.bin: there is no such"), ("../outside.bin", "beside"), (7, "beside")],
)
def test_a_data_file_that_is_missing_or_elsewhere_is_named(tmp_path, dataset, cause):
    SAMPLES.tofile(tmp_path / "outside.bin")
    (tmp_path / "inner").mkdir()
    with pytest.raises(InputError, match=cause):
        read_waveform(write_metadata(tmp_path / "inner", dataset))


def read_integers(folder, samples, bits):
    np.round(samples).astype(complex).view(float).astype(f"<i{bits // 8}").tofile(
        folder / "w.sigmf-data"
    )
    info = {"core:datatype": "ci8" if bits == 8 else f"ci{bits}_le", "core:version": "1.0.0"}
    metadata = {"global": info, "captures": [{"core:sample_start": 0}], "annotations": []}
    (folder / "w.sigmf-meta").write_text(json.dumps(metadata))
    return read_waveform(folder / "w.sigmf-meta")


@pytest.mark.parametrize(("bits", "amplitude"), [(8, 127), (8, 40), (16, 200)])
def test_an_envelope_that_only_rounding_made_uneven_is_levelled(tmp_path, bits, amplitude):
    waveform = read_integers(tmp_path, amplitude * SAMPLES, bits)
    assert waveform.samples == pytest.approx(SAMPLES, abs=0.71 / amplitude)
    assert np.abs(np.frombuffer(waveform.stored, "<c8")) == pytest.approx(1, abs=1e-6)


def test_integers_with_an_even_envelope_keep_their_hash(tmp_path):
    samples = np.round(30_000 * SAMPLES)
    assert read_integers(tmp_path, samples, 16).stored == (samples / 2**15).astype("<c8").tobytes()


@pytest.mark.parametrize("amplitudes", [[127, 123], [2, 1], [0, 0]])
def test_an_envelope_that_may_really_vary_is_refused_with_a_remedy(tmp_path, amplitudes):
    with pytest.raises(InputError, match=r"constant.*rounding to 8 bits, generate it as cf32_le"):
        read_integers(tmp_path, np.array(amplitudes), 8)
