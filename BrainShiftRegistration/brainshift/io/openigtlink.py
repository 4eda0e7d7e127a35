"""Images, labels and points over OpenIGTLink. pyigtl packs the messages; its client hides failures, so we send them."""

from __future__ import annotations

import select
import socket
import struct
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyigtl

from brainshift.core.errors import BrainShiftError
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.io.network import Address, unreachable
from brainshift.io.notes import note
from brainshift.io.plan import signs_of
from brainshift.io.plan.images import nifti_affine

# With little room in our own buffer, bytes that have been written are bytes that the receiver's machine has taken.
_BUFFER_BYTES = 1 << 16
_CLOSING_S = 3.0


@dataclass(frozen=True)
class Message:
    title: str
    packed: bytes


class _Utf8Message(pyigtl.StringMessage):
    """pyigtl 0.3 raises an error on text that is not ASCII."""

    def _pack_content(self) -> bytes:
        encoding = self.IANA_CHARACTER_SET_ASCII if self.string.isascii() else self.IANA_CHARACTER_SET_UTF8
        data: bytes = self.string.encode()
        return struct.pack(">HH", encoding, len(data)) + data


def text_message(title: str, device: str, text: str) -> Message:
    return Message(title, _Utf8Message(_cut(text, 65_535), device_name=device).pack())


def image_message(title: str, device: str, image: Image) -> Message:
    """In RAS, since the POINT message cannot say which system it uses and receivers take it as RAS."""
    return Message(title, pyigtl.ImageMessage(image.array, nifti_affine(image.grid), "ras", device_name=device).pack())


def point_message(title: str, device: str, points_lps: Array, names: Sequence[str], flags: Sequence[str]) -> Message:
    """A flag goes into the name too, since a receiver may show nothing else."""
    endings = [f" ({flag})" if flag else "" for flag in flags]
    message = pyigtl.PointMessage(
        points_lps * signs_of("ras"),
        names=[_cut(name, 63 - len(ending)) + ending for name, ending in zip(names, endings, strict=True)],
        rgba_colors=[[255, 60, 60, 255] if flag else [255, 217, 26, 255] for flag in flags],
        groups=list(flags),
        device_name=device,
    )
    return Message(title, message.pack())


def transmit(
    messages: Sequence[Message], address: Address, timeout_s: float, progress: Callable[[float], None]
) -> list[str]:
    """Returns what was sent, in words. Anything less than all raises an error that says how far it got."""
    try:
        line = socket.create_connection((address.host, address.port), timeout_s)
    except OSError as error:
        raise unreachable(address, error, timeout_s) from error
    ends, sent = np.cumsum([len(message.packed) for message in messages]), 0
    with line:
        try:
            line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            for message in messages:
                rest = memoryview(message.packed)
                while rest:
                    _discard_replies(line)
                    count = line.send(rest[: 16 * _BUFFER_BYTES])
                    rest, sent = rest[count:], sent + count
                    progress(sent / ends[-1])
            _discard_replies(line)
            line.shutdown(socket.SHUT_WR)
            if not _closed_by_receiver(line, min(timeout_s, _CLOSING_S)):
                note("The receiver kept the line open, so it is not certain that it read all; look at its screen.")
        except OSError as error:
            cause = (
                f"timed out: it took nothing for {timeout_s:g} s"
                if isinstance(error, TimeoutError)
                else "dropped the line"
            )
            raise BrainShiftError(f"The receiver at {address} {cause}. {_account(messages, ends, sent)}") from error
    return [message.title for message in messages]


def _discard_replies(line: socket.socket) -> None:
    """A navigator may stream its tracking to whoever connects, and would stall if nobody read it."""
    if select.select([line], [], [], 0)[0] and not line.recv(16 * _BUFFER_BYTES):
        raise ConnectionResetError


def _closed_by_receiver(line: socket.socket, wait_s: float) -> bool:
    """The protocol has no receipt. But TCP resets a line that is closed with bytes unread, so a clean close is one."""
    deadline = time.monotonic() + wait_s
    while (left := deadline - time.monotonic()) > 0 and select.select([line], [], [], left)[0]:
        if not line.recv(_BUFFER_BYTES):
            return True
    return False


def _account(messages: Sequence[Message], ends: Array, sent: int) -> str:
    whole = int(np.searchsorted(ends, sent, side="right"))
    titles = [message.title for message in messages]
    text = f"Sent, with no receipt: {', '.join(titles[:whole])}." if whole else "Nothing arrived whole."
    if whole < len(titles):
        text += f" Did not arrive: {', '.join(titles[whole:])}."
    return f"{text} Use none of it, and send again."


def _cut(text: str, most_bytes: int) -> str:
    return text.encode(errors="replace")[:most_bytes].decode(errors="ignore")
