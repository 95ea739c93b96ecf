"""CURVE keys: a folder of ZeroMQ certificates, NAME.key (public) and NAME.key_secret."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from protocol.endpoints import Endpoint
from protocol.errors import InputError
from protocol.names import NAME_RULE, is_name

SERVERS = ("coordinator", "air")
NODE, RECEIVER = "node", "receiver"
_ROLE_LINE = re.compile(r"^[ \t]*cophase-role[ \t]*=([^#\n]*)", re.MULTILINE)
_NUMBERED_RECEIVER = re.compile(r"r(0|[1-9][0-9]*)")


@dataclass(frozen=True)
class KeyFolder:
    """The keys in one folder. A missing or damaged file raises InputError."""

    path: Path

    def generate(self, names: Iterable[str], receivers: Iterable[str] = ()) -> list[str]:
        """Make the key pairs that are missing, and return their names. A key is never replaced.

        `names` are those of servers and nodes.
        """
        wanted = {name: name if name in SERVERS else NODE for name in names}
        wanted |= dict.fromkeys(receivers, RECEIVER)
        for name, role in wanted.items():
            if not is_name(name):
                raise InputError(f"{name!r} cannot be a name: use {NAME_RULE}")
            file = self._file(name, "key")
            if file.exists() and (stated := _stated_role(file)) not in (None, role):
                raise InputError(
                    f"{file} has the role {stated!r}, not {role!r}; use another name, "
                    "or delete both of its files"
                )
        new = [
            name
            for name in wanted
            if not any(self._file(name, end).exists() for end in ("key", "key_secret"))
        ]
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in new:
            public, secret = (key.decode() for key in zmq.curve_keypair())
            metadata = f'metadata\n    cophase-role = "{wanted[name]}"\n'
            certificate = f'{metadata}curve\n    public-key = "{public}"\n'
            _write_private(
                self._file(name, "key_secret"), f'{certificate}    secret-key = "{secret}"\n'
            )
            _write_private(self._file(name, "key"), certificate)
        return new

    def pair(self, name: str) -> tuple[bytes, bytes]:
        """The public and the secret key of `name`."""
        file = self._file(name, "key_secret")
        public, secret = _load(file)
        if secret is None:
            raise InputError(f"{file} holds no secret key")
        return public, secret

    def public(self, name: str) -> bytes:
        return _load(self._file(name, "key"))[0]

    def member_names(self) -> dict[bytes, str]:
        """The name that each node's or receiver's public key may speak for."""
        servers: dict[bytes, str] = {}
        for name in SERVERS:
            with suppress(InputError):  # a server does not need the other's key
                servers[self.public(name)] = name
        names: dict[bytes, str] = {}
        for file in sorted(self.path.glob("*.key")):
            if (name := unquote(file.stem)) in SERVERS:
                continue
            key = _load(file)[0]
            owner = servers.get(key) or names.setdefault(key, name)
            if owner != name:
                raise InputError(f"{file} holds the same key as {owner!r}; each node needs its own")
        if not names:
            raise InputError(
                f"{self.path} holds no node's public key (NAME.key); "
                "make them with `cophase keygen`"
            )
        return names

    def member_roles(self, antennas: Collection[str], receivers: Collection[str]) -> dict[str, str]:
        """NODE or RECEIVER, by name. Where a file states no role, a server's own lists decide."""
        roles = {}
        for file in self.path.glob("*.key"):
            if (name := unquote(file.stem)) in SERVERS:
                continue
            role = _stated_role(file)
            if role is None:
                is_receiver = name in receivers or _NUMBERED_RECEIVER.fullmatch(name)
                role = RECEIVER if is_receiver and name not in antennas else NODE
            if role not in (NODE, RECEIVER):
                raise InputError(f"{file} has the role {role!r}, but must be a node or a receiver")
            roles[name] = role
        return roles

    def _file(self, name: str, ending: str) -> Path:
        return self.path / f"{quote(name, safe='')}.{ending}"


@dataclass(frozen=True)
class Security:
    """What the user chose: keys, no keys on any address (`insecure`), or loopback only."""

    keys: KeyFolder | None = None
    insecure: bool = False

    def check(self, endpoint: Endpoint) -> None:
        """Raise InputError if this choice does not allow the address."""
        if self.keys is None and not self.insecure:
            endpoint.require_loopback("pass --keys FOLDER (see `cophase keygen`), or --insecure")


LOOPBACK_ONLY = Security()


def _write_private(file: Path, text: str) -> None:
    # Windows ignores the mode. There a file gets the permissions of its folder.
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
        stream.write(text.encode("ascii"))


def _stated_role(file: Path) -> str | None:
    try:
        line = _ROLE_LINE.search(file.read_text("ascii", errors="replace"))
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    return line[1].strip(" \t'\"") if line else None


def _load(file: Path) -> tuple[bytes, bytes | None]:
    if not file.is_file():
        raise InputError(f"the key file {file} does not exist; make it with `cophase keygen`")
    try:
        keys = load_certificate(file)
        valid = all(len(z85.decode(key)) == 32 for key in keys if key is not None)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except Exception:  # the parser has no error type of its own
        valid = False
    if not valid:
        raise InputError(
            f"{file} is not a ZeroMQ CURVE certificate in plain ASCII; copy key files unchanged"
        )
    return keys
