"""The part of a twin that speaks SCPI: headers, arguments, settings and the error queue.

Patterns are written as in manuals: capitals are the short form, and brackets hold what may be left
out. Codes and texts of errors are those of SCPI 1999, volume 2, chapter 21.
"""

import inspect
import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

from pymeasure_omega.simulation._twin import Bench, Twin

Handler = Callable[..., str | bytes | None]
Kind = Callable[[str], Any]

_QUEUE_LENGTH = 20
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_ARGUMENT = re.compile(r"""(?:'[^']*'|"[^"]*"|\([^)]*\)|[^,])+""")


class Rejected(Exception):
    """A command goes to the error queue, as `Rejected(code, text)`, and gets no reply."""


class NotYet(Exception):
    """A query has to wait, and so do the commands behind it. It will be tried again."""


def choice(*words: str) -> Kind:
    """One of `words`, in its long or short form; the short form is kept."""

    def convert(text: str) -> str:
        for word in words:
            if text.upper() in (word.upper(), _short(word)):
                return _short(word)
        raise Rejected(-224, "Illegal parameter value")

    return convert


def number(low: float, high: float) -> Kind:
    def convert(text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise Rejected(-104, "Data type error")
        if not low <= float(text) <= high:
            raise Rejected(-222, "Data out of range")
        return float(text)

    return convert


def among(*allowed: float) -> Kind:
    def convert(text: str) -> float:
        value: float = number(min(allowed), max(allowed))(text)
        if value not in allowed:
            raise Rejected(-224, "Illegal parameter value")
        return value

    return convert


def whole(low: int, high: int) -> Kind:
    return lambda text: round(number(low, high)(text))


def switch(text: str) -> bool:
    if _NUMBER.fullmatch(text):
        return round(float(text)) != 0
    return bool(choice("ON", "OFF")(text) == "ON")


def block(payload: bytes, digits: int = 0) -> bytes:
    """An IEEE 488.2 definite-length block, its length padded with zeros to `digits`."""
    length = str(len(payload)).zfill(digits)
    return f"#{len(length)}{length}".encode() + payload


class ScpiTwin(Twin):
    """A subclass declares its `command`s and `setting`s, and may extend `reset` and `advance`."""

    IDENTITY: ClassVar[str]

    def __init__(self, bench: Bench | None = None) -> None:
        super().__init__(bench)
        self.now = 0.0
        self.output = bytearray()
        self.settings: dict[str, Any] = {}
        self.rejected: deque[tuple[int, str]] = deque(maxlen=1000)
        self._defaults: dict[str, Any] = {}
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._look_up = lru_cache(self._find)
        self._queue: deque[tuple[int, str]] = deque()
        self._input = b""
        self._messages: deque[deque[tuple[str, list[str]]]] = deque()
        self._replies: list[bytes] = []
        self.command("*IDN?", lambda: self.IDENTITY)
        self.command("*RST", self.reset)
        self.command("*CLS", self.clear)
        self.command("*OPC?", lambda: "1")
        self.command("*WAI", lambda: None)
        self.command("SYSTem:ERRor[:NEXT]?", self._next_error)

    def command(self, pattern: str, handler: Handler) -> None:
        """`handler` is given the arguments as text. A later pattern overrides an earlier one."""
        self._handlers.insert(0, (_compile(pattern), handler))

    def setting(self, pattern: str, kind: Kind, default: object, *, kept: bool = False) -> None:
        """A value in `settings`, under the pattern's shortest form. `*RST` spares it if `kept`."""
        key = _short(re.sub(r"\[.*?\]", "", pattern)).lstrip(":")
        self.settings[key] = default
        if not kept:
            self._defaults[key] = default
        self.command(pattern, lambda text: self.settings.update({key: kind(text)}))
        self.command(f"{pattern}?", lambda: _shown(self.settings[key]))

    def error(self, code: int, text: str) -> None:
        self.rejected.append((code, text))
        if len(self._queue) < _QUEUE_LENGTH:
            self._queue.append((code, text))
        else:
            self._queue[-1] = (-350, "Queue overflow")

    def reset(self) -> None:
        self.settings.update(self._defaults)

    def clear(self) -> None:
        self._queue.clear()

    def advance(self) -> None:
        """Measure what has fallen due by `now`."""

    def connected(self, now: float) -> None:
        self._input, self._replies = b"", []
        self._messages.clear()
        self.output.clear()

    def exchange(self, received: bytes, now: float) -> bytes:
        self.now = now
        self.advance()
        *lines, self._input = (self._input + received).split(b"\n")
        self._messages.extend(_parse(line.decode("latin-1")) for line in lines)
        try:
            while self._messages:
                self._obey(self._messages[0])
                self._messages.popleft()
        except NotYet:
            pass
        sent, self.output = bytes(self.output), bytearray()
        return sent

    def _obey(self, message: deque[tuple[str, list[str]]]) -> None:
        while message:
            try:
                reply = self._dispatch(*message[0])
            except Rejected as refusal:
                self.error(*refusal.args)
                break
            message.popleft()
            if reply is not None:
                self._replies.append(reply.encode() if isinstance(reply, str) else reply)
        if self._replies:
            self.output += b";".join(self._replies) + b"\n"
            self._replies = []

    def _dispatch(self, header: str, arguments: list[str]) -> str | bytes | None:
        handler, least, most = self._look_up(header)
        if len(arguments) > most:
            raise Rejected(-108, "Parameter not allowed")
        if len(arguments) < least:
            raise Rejected(-109, "Missing parameter")
        return handler(*arguments)

    def _find(self, header: str) -> tuple[Handler, int, int]:
        """The handler, and the least and most arguments that it takes."""
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                taken = inspect.signature(handler).parameters.values()
                return handler, sum(one.default is one.empty for one in taken), len(taken)
        raise Rejected(-113, "Undefined header")

    def _next_error(self) -> str:
        code, text = self._queue.popleft() if self._queue else (0, "No error")
        return f'{code:+d},"{text}"'


def _parse(line: str) -> deque[tuple[str, list[str]]]:
    """Full headers and their arguments. After `;`, a header goes on from the last one's path."""
    commands: deque[tuple[str, list[str]]] = deque()
    path = ""
    for part in filter(str.strip, line.split(";")):
        header, *rest = part.split(maxsplit=1)
        if not header.startswith((":", "*")):
            header = f"{path}:{header}"
        if header.startswith(":"):
            path = header.rpartition(":")[0]
        commands.append((header, [text.strip() for text in _ARGUMENT.findall("".join(rest))]))
    return commands


def _compile(pattern: str) -> re.Pattern[str]:
    if pattern.startswith("*"):
        return re.compile(re.escape(pattern), re.IGNORECASE)
    expression = ""
    for optional, word, suffix in re.findall(r"(\[?):?([A-Za-z]+)(\d*):?\]?", pattern):
        node = f":(?:{word}|{_short(word)}){'1?' if suffix == '1' else suffix}"
        expression += f"(?:{node})?" if optional else node
    return re.compile(expression + (r"\?" if pattern.endswith("?") else ""), re.IGNORECASE)


def _short(word: str) -> str:
    return re.sub("[a-z]", "", word)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int):
        return f"{value:+d}"
    return f"{value:+.14E}" if isinstance(value, float) else str(value)
