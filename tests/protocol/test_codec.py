import random

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol import messages as wire
from protocol.codec import decode, encode
from protocol.errors import ProtocolError, VersionError
from tests.support.vectors import VECTORS

FRAMES = [bytes.fromhex(vector["frame"]) for vector in VECTORS["messages"]]
# One body of each type, and of version 1.0 if it has the type.
_NEWEST_FIRST = sorted(map(msgpack.unpackb, FRAMES), key=lambda body: body["v"], reverse=True)
BODIES = {body["type"]: body for body in _NEWEST_FIRST}


def changed(kind, **fields):
    return msgpack.packb(
        {key: value for key, value in (BODIES[kind] | fields).items() if value is not ...}
    )


def test_a_message_claims_version_1_1_only_if_it_needs_it():
    frame = encode(wire.Emission("a1", 5, 7, np.array([1 + 2j]), duration_s=0.5))
    body = msgpack.unpackb(frame)
    assert (body["v"], body["duration_s"], decode(frame).duration_s) == ([1, 1], 0.5, 0.5)
    with pytest.raises(ProtocolError, match="unknown field 'duration_s'"):
        decode(msgpack.packb(body | {"v": [1, 0]}))
    # The first release took any unknown field from 1.1 on.
    assert decode(msgpack.packb(body | {"colour": 1})).duration_s == 0.5


def test_a_newer_minor_version_may_add_fields_and_types():
    assert decode(changed("applied", v=[1, 9], colour={"deep": [1]})) == wire.Applied(5, 7)
    assert decode(changed("applied", v=[1, 9], type="telemetry")) is None


def test_another_major_version_is_refused_but_its_refusal_can_be_read():
    with pytest.raises(VersionError, match=r"2\.0 is not supported"):
        decode(changed("hello", v=[2, 0]))
    assert decode(changed("refusal", v=[2, 0], more=1)).reason == "no"


def test_whole_numbers_serve_as_floats_and_optional_fields_may_be_absent():
    assert decode(changed("command", phase=1, amplitude=..., row=...)) == wire.Command(
        5, 7, 1.0, 1.0, 2.0
    )


def test_a_reason_cannot_carry_terminal_codes():
    assert decode(changed("refusal", reason="\x1b[2J")).reason == "\\x1b[2J"


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"", "msgpack"),
        (FRAMES[0] + b"\0", "msgpack"),
        (b"\xdd\xff\xff\xff\xff", "msgpack"),
        (b"\x91" * 5000, "msgpack"),
        (msgpack.packb([1]), "not a msgpack map"),
        (bytes(200_000), "oversized"),
        (changed("applied", v=1), "major, minor"),
        (changed("applied", type="telemetry"), "unknown type"),
        (changed("applied", colour=1), "unknown field 'colour'"),
        (changed("applied", round=...), "lacks the field 'round'"),
        (changed("applied", round=True), "integer"),
        (changed("applied", round=0), "integer"),
        (changed("hello", name="a\nb"), "printable"),
        (changed("hello", power_limit=-1.0), "power_limit"),
        (changed("hello", waveform_hash="ab"), "32 bytes"),
        (changed("csi_report", csi=bytes(15)), "16 bytes each"),
        (changed("csi_report", csi=np.array([np.nan + 0j]).tobytes()), "not finite"),
        (changed("csi_report", csi=np.array([1e300j]).tobytes()), "above"),
        (changed("command", phase=90.0), "phase"),
        (changed("command", lease_s=float("inf")), "lease_s"),
        (changed("command", amplitude=1.5), "amplitude"),
        (changed("command", row=np.array([1, 1j]).tobytes()), "norm 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused_with_its_cause(frame, cause):
    with pytest.raises(ProtocolError, match=cause):
        decode(frame)


@pytest.mark.parametrize("unit", [1, -1, 1j, -1j])
def test_a_vector_of_any_size_is_accepted_exactly_if_its_norm_is_within_the_limit(unit):
    for size in np.ldexp(1.99, np.arange(-1074, 1024, 7)).tolist():
        frame = changed("emission", samples=np.full(256, size * unit, "<c16").tobytes())
        with np.errstate(all="ignore"):
            assert is_accepted(frame) == (16 * size <= 1e12)


def is_accepted(frame):
    try:
        message = decode(frame)
    except ProtocolError:
        return False
    assert message is None or type(message) in wire.WIRE_NAMES
    return True


@pytest.mark.filterwarnings("error")
def test_mutated_frames_raise_only_protocol_errors():
    rng, accepted = random.Random(0), 0
    for _ in range(40_000):
        frame = bytearray(rng.choice(FRAMES))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(frame))
            frame[start : start + rng.choice([0, 1, 1, 1, 4])] = rng.randbytes(
                rng.choice([0, 1, 1, 1, 8])
            )
        accepted += is_accepted(bytes(frame))
    assert 100 < accepted < 30_000


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.binary(), inner, max_size=3)
    ),
    max_leaves=4,
)


@settings(max_examples=500, derandomize=True, database=None, deadline=None)
@given(
    st.sampled_from([(kind, key) for kind, body in BODIES.items() for key in (*body, b"odd")]),
    values,
)
@pytest.mark.slow
def test_any_value_in_any_field_raises_only_protocol_errors(place, value):
    kind, key = place
    frame = msgpack.packb(BODIES[kind] | {key: value})
    claims_1_0 = msgpack.unpackb(frame, strict_map_key=False).get("v") == [1, 0]
    assert not (is_accepted(frame) and key == b"odd" and claims_1_0)


def test_a_field_of_version_1_2_counts_only_if_that_is_claimed():
    request = wire.CsiRequest(5, 7, skip_csi=True, keep_sending=True)
    body = msgpack.unpackb(encode(request))
    assert body["v"] == [1, 2] and decode(msgpack.packb(body | {"v": [1, 9]})) == request
    # A peer of 1.1 was free to use the key for something of its own.
    older = msgpack.packb(body | {"v": [1, 1], "keep_sending": "mine"})
    assert decode(older) == wire.CsiRequest(5, 7, skip_csi=True)
