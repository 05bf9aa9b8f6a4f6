"""Hints that something changed in the database. One may be lost, so every listener also polls."""

import hashlib
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Protocol

import sqlalchemy as sa

Channel = Literal["workers", "watchers"]
"""Workers hear of new and cancelled jobs. Watchers get the id of each job whose state changed."""
Messages = list[tuple[Channel, str]]


class Listener(Protocol):
    def fileno(self) -> int:
        """Readable when there are hints."""

    def drain(self) -> list[str]:
        """The payloads so far, without blocking. After ConnectionError, close it and listen again."""

    def close(self) -> None: ...


class Wakeups(Protocol):
    def around_commit(self, connection: sa.Connection, messages: Messages) -> AbstractContextManager[None]: ...

    def listen(self, channel: Channel) -> Listener:
        """Raises OSError or a database's error if it cannot."""


class SocketWakeups:
    """For SQLite, whose processes share a machine: each listener has a datagram socket in a private folder."""

    def __init__(self, database_path: str):
        # Not beside the database, because a socket's path may only be about 100 bytes long.
        self._folder = Path(tempfile.gettempdir(), f"diakopt-{os.getuid()}")
        if len(bytes(self._folder)) > 70:
            self._folder = Path("/tmp", self._folder.name)
        self._prefix = hashlib.sha256(os.fsencode(database_path)).hexdigest()[:12]

    @contextmanager
    def around_commit(self, connection: sa.Connection, messages: Messages) -> Iterator[None]:
        yield
        if messages:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                names = os.listdir(self._private_folder())
                for channel, payload in messages:
                    for name in names:
                        if name.startswith(self._prefix + channel):
                            _send(sender, payload, self._folder / name)

    def listen(self, channel: Channel) -> Listener:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        return _SocketListener(self._private_folder() / f"{self._prefix}{channel}{os.urandom(4).hex()}")

    def _private_folder(self) -> Path:
        status = self._folder.lstat()
        if status.st_uid != os.getuid() or status.st_mode & 0o077:
            raise PermissionError(f"{self._folder} is not private to this user")
        return self._folder


def _send(sender: socket.socket, payload: str, path: Path) -> None:
    try:
        sender.sendto(payload.encode(), bytes(path))
    except ConnectionRefusedError:  # its process was killed
        path.unlink(missing_ok=True)
    except OSError:  # it has hints enough waiting already, or has just left
        pass


class _SocketListener:
    def __init__(self, path: Path):
        self._path, self._socket = path, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.bind(bytes(path))

    def fileno(self) -> int:
        return self._socket.fileno()

    def drain(self) -> list[str]:
        payloads = []
        with suppress(BlockingIOError):
            while True:
                payloads.append(self._socket.recv(256).decode())
        if not payloads and not self._path.exists():
            raise ConnectionError("the socket was cleaned out of the temporary folder")
        return payloads

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        self._socket.close()


class PostgresWakeups:
    """LISTEN and NOTIFY, which reach every machine."""

    def __init__(self, engine: sa.Engine):
        self._engine = engine

    @contextmanager
    def around_commit(self, connection: sa.Connection, messages: Messages) -> Iterator[None]:
        for channel, payload in dict.fromkeys(messages):
            connection.exec_driver_sql("SELECT pg_notify(%s, %s)", (f"diakopt_{channel}", payload))
        yield

    def listen(self, channel: Channel) -> Listener:
        return _PostgresListener(self._engine, channel)


class _PostgresListener:
    def __init__(self, engine: sa.Engine, channel: Channel):
        self._connection = engine.connect()
        self._connection.exec_driver_sql(f"LISTEN diakopt_{channel}")
        driver: Any = self._connection.connection.driver_connection
        self._driver, self._descriptor = driver, driver.fileno()

    def fileno(self) -> int:
        return self._descriptor

    def drain(self) -> list[str]:
        try:
            return [notice.payload for notice in self._driver.notifies(timeout=0)]
        except self._driver.Error as error:
            raise ConnectionError(str(error)) from error

    def close(self) -> None:
        self._connection.invalidate()
        self._connection.close()
