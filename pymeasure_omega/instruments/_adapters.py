"""PyMeasure adapters for runs of months: they notice a peer that has gone, and lose no bytes."""

import select
import socket
import time
from typing import Any

import serial
from pymeasure.adapters import Adapter, VISAAdapter

_QUIET = 0.2
_TICK = 0.05
_MOST_BYTES = 1 << 20


class StreamAdapter(Adapter):
    """A byte stream with a buffer. PyVISA-py would read a serial port one byte a call.

    `read_bytes(-1)` gives whatever has arrived, or nothing after 0.2 s of silence. Other reads
    raise TimeoutError after `timeout` seconds, and keep what has come for the next call.
    """

    def __init__(self, timeout: float, read_termination: str, write_termination: str) -> None:
        super().__init__()
        self.timeout = timeout
        self._line_end, self._command_end = read_termination.encode(), write_termination
        self._buffer = bytearray()

    def flush_read_buffer(self) -> None:
        deadline = time.monotonic() + self.timeout
        while self._receive() and time.monotonic() < deadline:
            pass
        self._buffer.clear()

    def _receive(self) -> bytes:
        """What has arrived, after waiting a tick at most."""
        raise NotImplementedError

    def _write(self, command: str, **_: Any) -> None:
        self._write_bytes((command + self._command_end).encode())

    def _read(self, **_: Any) -> str:
        deadline = time.monotonic() + self.timeout
        while (end := self._buffer.find(self._line_end)) < 0:
            self._fill(deadline)
        return self._take(end + len(self._line_end))[:end].decode("latin-1")

    def _read_bytes(self, count: int, break_on_termchar: bool = False, **_: Any) -> bytes:
        if count < 0:
            deadline = time.monotonic() + _QUIET
            while not self._buffer and time.monotonic() < deadline:
                self._buffer += self._receive()
            return self._take(len(self._buffer))
        deadline = time.monotonic() + self.timeout
        while len(self._buffer) < count:
            self._fill(deadline)
        return self._take(count)

    def _fill(self, deadline: float) -> None:
        received = self._receive()
        self._buffer += received
        # A talker that never sends a line's end must not keep us here either.
        if time.monotonic() > deadline + (self.timeout if received else 0):
            raise TimeoutError

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken


class SerialStream(StreamAdapter):
    def open(self, port: str, settings: dict[str, Any]) -> None:
        # Two readers of one port would each get half of the bytes, so it is locked.
        self.connection = serial.Serial(
            port, timeout=_TICK, write_timeout=self.timeout, exclusive=True, **settings
        )
        if enlarge := getattr(self.connection, "set_buffer_size", None):
            enlarge(rx_size=_MOST_BYTES)  # Windows keeps only 4 kB by default.

    def _receive(self) -> bytes:
        received: bytes = self.connection.read(self.connection.in_waiting or 1)
        return received

    def _write_bytes(self, content: bytes, **_: Any) -> None:
        self.connection.write(content)


class SocketStream(StreamAdapter):
    def open(self, host: str, port: int) -> None:
        self.connection = socket.create_connection((host, port), self.timeout)
        _tune(self.connection)

    def _receive(self) -> bytes:
        if not select.select([self.connection], [], [], _TICK)[0]:
            return b""
        received: bytes = self.connection.recv(_MOST_BYTES)
        if not received:
            raise ConnectionResetError("the other end closed the connection")
        return received

    def _write_bytes(self, content: bytes, **_: Any) -> None:
        self.connection.sendall(content)


class Visa(VISAAdapter):
    """Any VISA resource, with the flaws of PyVISA-py's raw sockets mended."""

    def __init__(self, resource: str, **kwargs: Any) -> None:
        super().__init__(resource, **kwargs)
        # These are PyVISA-py's internals: without them the link is slower, but it works.
        session = getattr(self.connection.visalib, "sessions", {}).get(self.connection.session)
        found = getattr(session, "interface", None)
        self._socket = found if isinstance(found, socket.socket) else None
        if self._socket:
            _tune(self._socket)

    def flush_read_buffer(self) -> None:
        # A device clear also ends a query that waits for a signal. A raw socket has none, and
        # PyVISA-py's stand-in for it never returns if the other end has closed.
        if not self._socket:
            self.connection.clear()

    def check_peer(self) -> None:
        """Raise if the other end has closed, which PyVISA-py reports as a time-out."""
        link = self._socket
        if link and select.select([link], [], [], 0)[0] and not link.recv(1, socket.MSG_PEEK):
            raise ConnectionResetError("the other end closed the connection")


def _tune(link: socket.socket) -> None:
    # Nagle's algorithm makes a write followed by a query take 47 ms.
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # A pulled cable sends nothing, so only probes can tell it from a silent instrument.
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (("TCP_KEEPIDLE", 10), ("TCP_KEEPINTVL", 5), ("TCP_KEEPCNT", 4)):
        if hasattr(socket, name):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
