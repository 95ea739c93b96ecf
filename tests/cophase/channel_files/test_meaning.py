"""Axes, amplitudes and S-parameters, each in more than one kind of file."""

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cophase.channel_files import load_channel
from cophase.equipment_files.harvester_table import read_harvester_table
from protocol.errors import InputError
from tests.cophase.channel_files import samples
from tests.cophase.channel_files.samples import H, refusal

# As Sionna has them: receiver, its element, transmitter, its element, path, time.
RAYS = np.random.default_rng(0).standard_normal((2, 2, 3, 2, 4, 10)).view(complex)
DIMENSIONS = ("rx", "rx_ant", "ap", "antenna", "path", "time")
DB, DEGREES = 20 * np.log10(abs(H[0])), np.angle(H[0], deg=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channel"


def as_npz(path):
    samples.write_npz(path, a=RAYS)
    return {"axes": DIMENSIONS}


def as_dimensions(path):
    with h5py.File(path, "w") as file:
        file["a"] = RAYS
        file["a"].attrs["dims"] = DIMENSIONS
    return {}


def as_long_table(path):
    index = pd.MultiIndex.from_product(map(range, RAYS.shape), names=DIMENSIONS)
    pd.DataFrame({"re": RAYS.real.ravel(), "im": RAYS.imag.ravel()}, index).to_csv(path)
    return {}


@pytest.mark.parametrize("write", [as_npz, as_dimensions, as_long_table])
@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ({}, np.moveaxis(RAYS.sum(4), -1, 0).reshape(5, 4, 6)),
        ({"time": 3}, RAYS[..., 3].sum(4).reshape(4, 6)),
        ({"block": 3, "path": 1, "ap": 2}, RAYS[:, :, 2, :, 1, 3].reshape(4, 2)),
        ({"time": 0, "receiver": 2}, RAYS[1, 0, ..., 0].sum(-1).reshape(1, 6)),
        ({"time": 0, "rx": 1, "antenna": 1}, RAYS[1, :, :, 1, :, 0].sum(-1)),
    ],
)
def test_paths_joined_axes_and_selection(path, write, select, expected):
    options = write(path)
    channel = load_channel(path, select=select, **options)
    assert channel.gains.shape == expected.shape
    assert_allclose(channel.gains, expected)
    assert channel.warnings == ()


@pytest.mark.parametrize(
    ("select", "cause"),
    [
        ({"time": 5}, "0 to 4"),
        ({"time": -1}, "counted from 0"),
        ({"time": True}, "counted from 0"),
        ({"subcarrier": 0}, "no axis is called 'subcarrier'"),
        ("time=0,block=1", "already selected"),
    ],
)
def test_a_bad_selection(path, select, cause):
    assert cause in refusal(path, select=select, **as_npz(path))


def test_links_with_different_numbers_of_paths_over_time(path):
    path.write_text("time,tx,path,h\n0,A,11,1j\n0,A,12,2j\n0,B,13,4j\n1,A,14,8j\n1,B,15,1\n")
    channel = load_channel(path)
    assert_allclose(channel.gains, [[[3j, 4j]], [[8j, 1]]])
    assert channel.warnings == ()


def test_a_column_of_file_names_is_not_summed(path):
    path.write_text("re,im,path\n1,2,runs/a.bin\n3,4,runs/b.bin\n")
    assert_allclose(load_channel(path).gains, [[1 + 2j, 3 + 4j]])


def test_selection_keeps_names_and_warns_of_numbers_from_1(path):
    path.write_text("ap,antenna,subcarrier,h\nA,1,1,1j\nA,2,1,2j\nB,1,1,3j\nA,1,2,4j\nA,2,2,5j\n")
    channel = load_channel(path, select={"subcarrier": 1})
    assert channel.antennas == ("A-1", "A-2", "B-1")
    assert_allclose(channel.gains, [[4j, 5j, 0]])
    assert "pass --select subcarrier=0" in channel.warnings[0]
    samples.write_npz(path, H=H, antennas=np.array(list("abc")))
    assert load_channel(path, select={"antenna": 2}).antennas == ("c",)


def test_matlab_leaves_off_last_axes_of_length_1(path):
    samples.write_mat(path, coeff=RAYS[0, :, 0, :, :, 0])
    channel = load_channel(path, axes="receiver,antenna,path,time")
    assert_allclose(channel.gains, RAYS[0, :, 0, :, :, 0].sum(-1))


def test_real_and_imaginary_parts_side_by_side(path):
    np.savetxt(path, np.hstack([H.real, H.imag]))
    assert_allclose(load_channel(path, axes="receiver,complex,antenna").gains, H)


def as_table(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


@pytest.mark.parametrize("write", [as_table, samples.write_npz])
@pytest.mark.parametrize(
    ("levels", "variable"),
    [
        ({"Path gain (dB)": DB}, None),
        ({"pathloss_dB": -DB}, None),
        ({"PL [dB]": -DB}, None),
        ({"Insertion loss (dB)": -DB, "snr_db": DB + 9}, None),
        ({"tx_power_dBm": DB * 0, "rx_power_dBm": DB + 30}, None),
        ({"Received power (dBm)": DB + 30}, None),
        ({"S21 Log Mag(dB)": DB}, None),
        ({"gain_dB": DB * 0, "rx_power_dBm": DB + 30}, "rx_power_dBm"),
        ({"rssi_dBm": DB, "path_loss_dB": -DB}, "path_loss_dB"),
    ],
)
def test_levels_in_decibels(path, write, levels, variable):
    write(path, **levels, phase_deg=DEGREES)
    channel = load_channel(path, variable=variable)
    assert_allclose(channel.gains, H[:1])
    assert channel.warnings == ()
    if variable:
        assert f"{', '.join(levels)}; choose with --variable" in refusal(path)


def test_the_advised_amplitude_holds_for_every_receiver(path):
    columns = {}
    for name, gains in zip(("P1", "P2"), H, strict=True):
        columns |= {f"gain_{name}_dB": 70, f"rssi_{name}_dBm": 20 * np.log10(abs(gains)) + 30}
        columns[f"phase_{name}"] = np.angle(gains)
    as_table(path, **columns)
    assert "gain_db, rssi_dbm; choose" in refusal(path)
    assert_allclose(load_channel(path, variable="rssi_dbm").gains, H)


@pytest.mark.parametrize("write", [as_table, samples.write_npz])
@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"rssi_dBm": DB}, {}, "has no phase"),
        ({"rssi_dBm": DB}, {"variable": "rssi_dBm"}, "has no phase"),
        ({"gain": abs(H[0])}, {}, "has no phase"),
        ({"angle": DEGREES}, {"axes": "antenna"}, "has no amplitude"),
        ({"path_gain": abs(H[0]), "phase": DEGREES}, {}, "scale of path_gain is unknown"),
        ({"gain_dB": DB, "rssi": DB, "phase": DEGREES}, {}, "choose with --variable"),
    ],
)
def test_half_a_channel_is_refused(path, write, columns, options, cause):
    write(path, **columns)
    assert cause in refusal(path, **options)


@pytest.mark.parametrize("text", ["10\n-85.5\n170\n", "A,1.5\nB,-2.5\n", "[10.5, -85.5, 170]"])
def test_a_list_of_phases_is_refused(path, text):
    path.write_text(text)
    assert "one list of real numbers" in refusal(path)


@pytest.mark.parametrize(
    ("write", "columns", "doubt"),
    [
        (as_table, {"I": np.ones(1000), "Q": np.ones(1000)}, "raw samples"),
        (as_table, {"time": [0, 1], "I": [1, 2], "Q": [3, 4]}, "raw samples"),
        (samples.write_npz, {"x": np.ones(1000, complex)}, "raw samples"),
        (samples.write_npz, {"weights": H}, "name of weights"),
        (samples.write_npz, {"h": H[0], "rx": [0, 0, 1]}, "rx has a number for each gain"),
        (as_table, {"loss_dB": DB, "phase_deg": DEGREES}, "it is negative"),
        (as_table, {"gain_dB": 70, "phase_deg": DEGREES}, "a radio's setting"),
        (samples.write_npz, {"amp": abs(H), "phase": H.real, "unit": "deg"}, "mentions degrees"),
        (as_table, {"amp": abs(H[0]), "rssi_dBm": DB, "phase_deg": DEGREES}, "not rssi_dBm"),
    ],
)
def test_what_may_be_something_else_gets_a_warning(path, write, columns, doubt):
    write(path, **columns)
    assert doubt in load_channel(path).warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        '"Freq [MHz]","dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"\n920,-20,90\n',
        '"Freq [GHz]","mag(St(Port2,Port1)) []","cang_rad(St(Port2,Port1)) [rad]"\n'
        f"0.92,0.1,{np.pi / 2}\n",
        '"d [mm]","Freq [GHz]","re(S(2,1)) []","im(S(2,1)) []"\n5,0.92,0,0.1\n5,0.93,7,7\n',
        "freq[Hz];re:Trc1_S21;im:Trc1_S21;re:Trc2_S12;im:Trc2_S12\n9,2E8;0;0,1;5;5\n",
        "frequency_MHz,S12,S21\n920,5j,0.1j\n",
        "Frequency,S21 (dB),Phase (deg)\n920e6,-20,90\n",
        '#"Frequency / MHz"\t"S1(1),2(1) [Re]"\t"S1(1),2(1) [Im]"\n920\t5\t5\n'
        '#"Frequency / MHz"\t"S2(1),1(1) [Re]"\t"S2(1),1(1) [Im]"\n920\t0\t0.1\n',
        "! a comment\n# MHz RI\n920 0 0 0 0.1 5 5 0 0\n",
        "# ri R 75 s mhz\n920 0 0 0 0.1 5 5 0 0\n",
        "#\n0.92 0 0 0.1 90 5 5 0 0\n",
    ],
)
def test_spellings_of_s21(tmp_path, text):
    path = tmp_path / ("link.csv" if "req" in text else "link.s2p")
    if path.suffix == ".s2p":
        pytest.importorskip("skrf")
    path.write_text(text)
    channel = load_channel(path, antenna_ports="1", receiver_ports="2", frequency_hz=920e6)
    assert_allclose(channel.gains, [[0.1j]], atol=1e-12)
    assert channel.warnings == ()


@pytest.mark.parametrize("form", ["db", "ma", "ri"])
@pytest.mark.parametrize("kind", ["csv", "excel"])
def test_spreadsheets_from_scikit_rf(tmp_path, form, kind):
    skrf = pytest.importorskip("skrf")
    s = RAYS.ravel()[:50].reshape(2, 5, 5)
    path = tmp_path / ("room.csv" if kind == "csv" else "room.xlsx")
    network = skrf.Network(frequency=skrf.Frequency(900, 920, 2, "MHz"), s=s, name="room")
    network.write_spreadsheet(str(path), file_type=kind, form=form)
    channel = load_channel(path, antenna_ports="1-3", receiver_ports="5,4", frequency_hz=920e6)
    assert_allclose(channel.gains, s[1, [4, 3], :3])


def test_reciprocity_is_not_assumed_and_magnitudes_are_not_enough(path):
    ports = {"antenna_ports": "1", "receiver_ports": "2"}
    path.write_text("freq (Hz),S12\n9e8,1j\n")
    assert "lacks S(2,1)" in refusal(path, **ports)
    path.write_text("freq (Hz),S21 (dB),S12 (dB)\n9e8,-20,-20\n")
    assert "has no phase" in refusal(path, **ports)


@pytest.mark.parametrize(
    "text",
    [
        "RF (pW),DC (pW)\n1e6,0\n2e6,1e6\n",
        "PinuW,Pout in microwatts\n1,0\n2,1\n",
        "in (uW);eta\n1;0\n2;50,0 %\n",
        "in (uW),out (uW)\n1,-0.004\n2,1\n",
        "Vout (V),Pdc (nW),Pin (µW)\n0,0,1\n0.4,1000,2\n",
    ],
)
def test_harvester_units(path, text):
    path.write_text(text, encoding="utf-8")
    assert_allclose(read_harvester_table(path), [[1e-6, 2e-6], [0, 1e-6]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("in (mW),out (V)\n1,0\n2,1\n", "unknown unit 'v'"),
        ("in_fW,out_fW\n1,0\n2,1\n", "unknown unit 'fw'"),
        ("in (mW/cm2),out (mW)\n1,0\n2,1\n", "unknown unit"),
        ("in,out\n1,-0.5\n2,1\n", "line 2: the output is negative"),
        ("in,out\n1,0\n2,3\n", "line 3: the output is more than goes in"),
        ("in,out\n1,0\n2,1\n1,0\n", "line 4: the same RF power"),
        ("in,efficiency\n1,5%\n2,0.5\n", "line 3: this efficiency has no %"),
        ("in (mW),eff A,eff B\n1,0,0\n2,1,1\n", "in .mW., eff A, eff B.*harvester.columns"),
        ("MHz,in (mW),eff\n8,1,0\n8,2,1\n9,3,0\n9,4,1\n", "several curves"),
    ],
)
def test_refused_harvester_tables(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=f"channel: .*{cause}"):
        read_harvester_table(path)
