"""The ways in which an instrument's address may be written."""

import os
import re

_SPEED = re.compile(r"(.+)@(\d+\.?\d*(?:e[-+]?\d+)?)x")
_PORT = re.compile(r"ASRL(.+?)(?:::INSTR)?|(COM\d+|/.+|\\\\\.\\.+)", re.IGNORECASE)
_SOCKET = re.compile(
    r"TCPIP\d*::([^:]+)::(\d+)::SOCKET|(?:socket://|tcp://)?([\w.-]+):(\d+)", re.IGNORECASE
)


def split_speed(address: str | int) -> tuple[str, float]:
    """A twin that runs faster than real time says so at the end of its address: `@100x`."""
    name = str(address).strip()
    if name.isdecimal():
        return f"GPIB0::{name}::INSTR", 1.0
    match = _SPEED.fullmatch(name)
    return (match[1], float(match[2])) if match and float(match[2]) > 0 else (name, 1.0)


def serial_port(name: str) -> str | None:
    """The system's name of the serial port that `name` stands for, if it does."""
    match = _PORT.fullmatch(name)
    if not match:
        return None
    port = match[1] or match[2]
    if not port.isdecimal():
        return port
    return f"COM{port}" if os.name == "nt" else f"/dev/ttyS{int(port) - 1}"


def host_and_port(name: str) -> tuple[str, int] | None:
    """The raw TCP socket that `name` stands for, if it does."""
    match = _SOCKET.fullmatch(name)
    return (match[1] or match[3], int(match[2] or match[4])) if match else None
