"""A key is for one role, at the coordinator and at the air."""

import re
import shutil

import pytest
import zmq.auth

from protocol.errors import InputError
from protocol.keys import KeyFolder
from tests.support.commands import ANY_PORT


def make_keys_without_roles(folder, names):
    folder.mkdir()
    for name in ("coordinator", "air", *names):
        zmq.auth.create_certificates(folder, name)


def start(cli, role, *flags):
    return cli.start(role, *flags, "--keys", "keys", "--bind", ANY_PORT)


@pytest.mark.parametrize("states_roles", [True, False])
def test_a_receivers_key_cannot_join_as_a_node(cli, states_roles):
    if states_roles:
        cli.run("keygen", "--antennas", 1, "--receivers", 1)
    else:
        make_keys_without_roles(cli.folder / "keys", ["a00", "r0"])
    air = start(cli, "air", "--antennas", "r0,a00", "--receivers", "tag")
    coordinator = start(cli, "coordinator", "--antennas", 2, "--json")
    links = ["--coordinator", coordinator.address(), "--air", air.address(), "--keys", "keys"]
    node = cli.start("node", "--name", "r0", *links)
    coordinator.err.find("refused r0 .* is for a receiver, not a node")
    assert node.wait() == 1 and "is for a receiver, not a node" in node.err.whole()


@pytest.mark.parametrize("keyed", ["coordinator", "air"])
@pytest.mark.slow
def test_a_nodes_key_cannot_act_as_a_receiver(cli, keyed):
    cli.run("keygen", "--antennas", "a00,tag")
    # The other server has a copy of the key that says "receiver", and so lets it in.
    shutil.copytree(cli.folder / "keys", cli.folder / "lax")
    key = cli.folder / "lax/tag.key"
    key.write_text(key.read_text().replace('"node"', '"receiver"'))
    names = ["--antennas", 1, "--receivers", "tag", "--bind", ANY_PORT]
    servers = {
        role: cli.start(role, *names, "--keys", "keys" if role == keyed else "lax")
        for role in ("coordinator", "air")
    }
    links = [word for role, server in servers.items() for word in (f"--{role}", server.address())]
    cli.start("node", "--name", "a00", *links, "--keys", "keys")
    receiver = cli.start("receiver", "--name", "tag", *links, "--keys", "lax")
    servers[keyed].err.find("refused tag .* is for a node, not a receiver")
    assert receiver.wait() == 1


def test_a_key_without_a_role_gets_one_from_the_servers_names(tmp_path):
    make_keys_without_roles(tmp_path / "k", ["north", "tag", "r0", "r1", "r2d2"])
    roles = KeyFolder(tmp_path / "k").member_roles(antennas=["r1"], receivers=["tag"])
    assert {name for name in roles if roles[name] == "receiver"} == {"tag", "r0"}
    assert {name for name in roles if roles[name] == "node"} == {"north", "r1", "r2d2"}


def test_a_key_cannot_be_given_a_second_role(tmp_path):
    keys = KeyFolder(tmp_path)
    keys.generate(["coordinator", "air", "a"], ["tag"])
    with pytest.raises(InputError, match="has the role 'receiver', not 'node'"):
        keys.generate(["b", "tag"])
    assert not (tmp_path / "b.key").exists()
    shutil.copy(tmp_path / "air.key", tmp_path / "b.key")
    with pytest.raises(InputError, match=re.escape("b.key holds the same key as 'air'")):
        keys.member_names()
    with pytest.raises(InputError, match="has the role 'air'"):
        keys.member_roles((), ())
