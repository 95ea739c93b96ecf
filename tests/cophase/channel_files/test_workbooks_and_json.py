"""Workbooks and JSON, written by openpyxl, XlsxWriter, pandas and json."""

import json
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

from cophase.channel_files import load_channel
from tests.cophase.channel_files.samples import NAMES, STACK, H, refusal

RECEIVERS = ("lamp", "lock")
LONG = pd.DataFrame(
    [(RECEIVERS[k], NAMES[n], H[k, n].real, H[k, n].imag) for k, n in np.ndindex(H.shape)],
    columns=["rx", "tx", "re", "im"],
)
NUMBERED = LONG.assign(rx=[0, 0, 0, 1, 1, 1], tx=[0, 1, 2] * 2)
PIVOT = NUMBERED.pivot(index="rx", columns="tx")
WIDE = pd.DataFrame(
    {"re_P1": H[0].real, "im_P1": H[0].imag, "re_P2": H[1].real, "im_P2": H[1].imag}
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channel.xlsx"


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (LONG, {}),
        (LONG, {"index": False, "startrow": 3, "startcol": 2}),
        (LONG.set_index(["rx", "tx"]), {}),
        (NUMBERED.set_index(["rx", "tx"]), {}),
        (PIVOT, {}),
        (WIDE, {}),
        (pd.DataFrame(H), {}),
        (pd.DataFrame(H), {"index": False, "header": False}),
    ],
)
def test_sheets_from_pandas(path, engine, frame, options):
    frame.to_excel(path, engine=engine, **options)
    channel = load_channel(path)
    assert_allclose(channel.gains, H)
    assert channel.warnings == ()


def test_several_sheets(path):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"note": ["by hand"]}).to_excel(writer, sheet_name="About", index=False)
        LONG.to_excel(writer, sheet_name="Monday")
        LONG.assign(re=0).to_excel(writer, sheet_name="Day 2")
    assert "Monday, Day 2; choose with --variable" in refusal(path)
    assert_allclose(load_channel(path, variable="Day 2").gains, 1j * H.imag)
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"tx": NAMES, "x": 1.5, "y": 2.5}).to_excel(writer, sheet_name="Places")
        pd.DataFrame(abs(H)).to_excel(writer, sheet_name="amplitude")
        pd.DataFrame(np.angle(H, deg=True)).to_excel(writer, sheet_name="phase (deg)")
    channel = load_channel(path)
    assert_allclose(channel.gains, H)
    assert "left out: Places" in channel.warnings[0]


def test_formulas_without_results_and_bad_cells(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate([["re", "im"], [1, "=A2*2"], [3, 4]]):
            sheet.write_row(index, 0, row)
    assert "formulas may have no results" in load_channel(path).warnings[0]
    book = openpyxl.Workbook()
    for row in (["Run 5"], [], ["re", "im"], [1, 2], [3, "off"], [5, 6]):
        book.active.append(row)
    book.save(path)
    assert "sheet Sheet: line 5, column im: 'off'" in refusal(path)


def replace_sheet(path, change):
    LONG.to_excel(path, engine="openpyxl")
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/worksheets/sheet1.xml"] = change(members["xl/worksheets/sheet1.xml"])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


@pytest.mark.slow
def test_limits_of_a_workbook(path, monkeypatch):
    replace_sheet(path, lambda xml: xml.replace(b'<row r="7"', b'<row r="999999999"'))
    assert "more than 1,048,576 rows" in refusal(path)
    entity = b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'
    replace_sheet(path, lambda xml: xml.replace(b"<worksheet", entity))
    assert "damaged Excel" in refusal(path)
    monkeypatch.setattr("cophase.channel_files.formats.workbook.MAX_WORKBOOK_CELLS", 50_000)
    replace_sheet(path, lambda xml: xml.replace(b'r="E7"', b'r="XFD7"'))
    assert "50,000 cells" in refusal(path)
    monkeypatch.setattr("cophase.channel_files.formats.workbook.MAX_TEXT_BYTES", 2**20)
    replace_sheet(path, lambda xml: xml + b" " * 2**23)
    tracemalloc.start()
    try:
        assert "unpacked" in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def each_gain(spell, values=H):
    return [each_gain(spell, row) for row in values] if np.ndim(values) else spell(complex(values))


def parts(gain):
    return {"re": gain.real, "im": gain.imag}


def pair(gain):
    return [gain.real, gain.imag]


ROWS = [{"re": row.real.tolist(), "im": row.imag.tolist()} for row in H]


@pytest.mark.parametrize(
    ("value", "doubt"),
    [
        ({"H": {"real": H.real.tolist(), "imag": H.imag.tolist()}, "carrier": 9e8}, None),
        ({"mag": abs(H).tolist(), "phase_deg": np.angle(H, deg=True).tolist()}, None),
        (each_gain(str), None),
        ({"re": H.real.T.tolist(), "im": H.imag.T.tolist(), "dims": ["tx", "rx"]}, None),
        ({"amp": abs(H).tolist(), "phase": np.angle(H).tolist(), "unit": "deg"}, "degrees"),
        (json.loads(pd.DataFrame(H).to_json(double_precision=15)), "rows were read as receivers"),
        (each_gain(parts), None),
        ({"H": each_gain(str, H.T), "antennas": ["1", "2", "3"], "where": [[0, 1]] * 3}, None),
        (each_gain(pair), "pairs of numbers"),
        ([row | {"rx": name} for row, name in zip(ROWS, RECEIVERS, strict=True)], None),
        ({"links": ROWS}, "stacked as receivers"),
        ({"meta": {"by": "me"}, "data": LONG.to_dict("records")}, None),
        (LONG.to_dict("list") | {"carrier": 9e8}, None),
        ([{"rx": k, "tx": n, "h": parts(H[k, n])} for k, n in np.ndindex(H.shape)], None),
        ([{"rx": k, "tx": n, "h": pair(H[k, n])} for k, n in np.ndindex(H.shape)], "pairs"),
        ({f"rx{k}": {f"tx{n}": parts(H[k, n]) for n in range(3)} for k in range(2)}, None),
        (WIDE.set_index([list(NAMES)]).to_dict("index"), "read as antennas"),
    ],
)
def test_json(path, value, doubt):
    path.write_text(json.dumps(value), encoding="utf-16")
    channel = load_channel(path)
    assert_allclose(channel.gains, H)
    assert [doubt in warning for warning in channel.warnings] == ([True] if doubt else [])


@pytest.mark.parametrize("orient", ["columns", "records", "index", "split", "table", "lines"])
def test_json_from_pandas(path, orient):
    is_lines = orient == "lines"
    LONG.to_json(path, orient="records" if is_lines else orient, lines=is_lines)
    channel = load_channel(path)
    assert_allclose(channel.gains, H, atol=1e-9)
    assert (channel.antennas, channel.receivers, channel.warnings) == (NAMES, RECEIVERS, ())


def test_json_with_a_comment_a_shape_or_a_very_long_key(path):
    path.write_text('// by hand\n{"A": "1+2j", "B": "3j"}')
    assert_allclose(load_channel(path).gains, [[1 + 2j, 3j]])
    path.write_text('{"shape": [2, 2], "re": [1, 2, 3, 4], "im": [1, 2, 3, 4]}')
    assert "flattened" in load_channel(path).warnings[0]
    path.write_text(json.dumps({"k" * 10**5: {str(index): [1, 2, 3] for index in range(300)}}))
    tracemalloc.start()
    try:
        assert "several variables" in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_json_with_options(path):
    path.write_text(json.dumps({"runs": [{"h": each_gain(pair, block)} for block in STACK]}))
    assert_allclose(load_channel(path, axes="block,receiver,antenna,complex").gains, STACK)
    assert_allclose(load_channel(path, variable="runs[1].h").gains, STACK[1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"west": -85.2, "east": 10.5}', "not a channel"),
        ('{"phases": [0.1, 0.2]}', "has no amplitude"),
        ('{"re": [1], "re": [2]}', "twice"),
        ('{"re": [[1, 2], [3, 4, 5]], "im": [[1, 2], [3, 4, 5]]}', "re[0] (2), re[1] (3)"),
        ('{"H": ["1+2j", "off"]}', "'off' is not a number"),
        ('{"H": [[1, 2],\n[3', "line 2"),
        ("[[1.+2.j 3.+4.j]]", "printed array"),
        pytest.param("[" * 100_000, "nested more than", id="deep"),
    ],
)
def test_refused_json(path, text, cause):
    path.write_text(text)
    assert cause in refusal(path)
