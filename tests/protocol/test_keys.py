import shutil
import stat

import pytest
import zmq.auth

from protocol.endpoints import Endpoint
from protocol.errors import InputError
from protocol.keys import KeyFolder, Security
from tests.support.commands import ANY_PORT


@pytest.mark.parametrize(
    "address", ["127.0.0.1:1", "tcp://localhost:1", "tcp://127.8.0.1:1", "tcp://[::1]:1"]
)
def test_loopback_needs_no_keys(address):
    assert Security().check(Endpoint.parse(address)) is None


@pytest.mark.parametrize(
    "address", ["tcp://*:1", "0.0.0.0:1", "tcp://[::]:1", "tcp://127.0.0.1.invalid:1", "lo:1"]
)
def test_any_other_address_needs_keys_or_a_waiver(address, tmp_path):
    endpoint = Endpoint.parse(address)
    with pytest.raises(InputError, match="--insecure"):
        Security().check(endpoint)
    Security(insecure=True).check(endpoint)
    Security(KeyFolder(tmp_path)).check(endpoint)


@pytest.mark.parametrize(
    "address", ["", "ipc:///tmp/x", "tcp://h:70000", "tcp://127.0.0.1:1;elsewhere:2"]
)
def test_what_is_not_a_plain_tcp_address_is_refused(address):
    with pytest.raises(InputError, match="not an address"):
        Endpoint.parse(address)


def test_keygen_writes_private_zeromq_certificates_and_never_replaces_one(cli):
    cli.run("keygen", "keys", "--antennas", "a,../b")
    folder = cli.folder / "keys"
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert len(before) == 8 and stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert {stat.S_IMODE(file.stat().st_mode) for file in before} == {0o600}
    public, secret = zmq.auth.load_certificate(folder / "a.key_secret")
    assert zmq.curve_public(secret) == public
    cli.run("keygen", "keys", "--antennas", "a,c")
    assert all(file.read_bytes() == data for file, data in before.items())
    assert sorted(KeyFolder(folder).member_names().values()) == ["../b", "a", "c"]


def test_a_damaged_or_shared_key_is_named(tmp_path):
    keys = KeyFolder(tmp_path)
    keys.generate(["a"])
    shutil.copy(tmp_path / "a.key", tmp_path / "b.key")
    with pytest.raises(InputError, match=r"b\.key holds the same key"):
        keys.member_names()
    (tmp_path / "b.key").write_text('curve\n public-key = "short"')
    with pytest.raises(InputError, match=r"b\.key is not"):
        keys.member_names()


@pytest.mark.parametrize(("server_keys", "node_keys"), [("ours", "other server"), (None, "ours")])
@pytest.mark.slow
def test_a_node_whose_handshake_cannot_work_says_so(cli, server_keys, node_keys):
    for folder in ("ours", "other server"):
        KeyFolder(cli.folder / folder).generate(["coordinator", "air", "a00"])
    keyed = ["--keys", server_keys] if server_keys else []
    coordinator, air = (
        cli.start(role, "--bind", ANY_PORT, *keyed) for role in ("coordinator", "air")
    )
    links = ["--coordinator", coordinator.address(), "--air", air.address()]
    refused = cli.run("node", "--name", "a00", "--keys", node_keys, *links, code=1)
    # On a busy machine it first warns that it is still trying.
    assert "the handshake failed" in refused.stderr.splitlines()[-1]
    assert "its keys do not match" in "".join(coordinator.err.seen)
    assert "oversized" not in "".join(coordinator.err.seen)
