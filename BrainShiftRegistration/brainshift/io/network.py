"""What the two ways of sending share: the address, and the account of what arrived."""

from __future__ import annotations

import re
import socket
from dataclasses import dataclass

from brainshift.core.errors import BrainShiftError, InputError


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        found = re.fullmatch(
            r"(?:\[([0-9A-Fa-f:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)):(\d{1,5})", text.strip(), re.ASCII
        )
        if not found or not 0 < int(found[3]) < 65536:
            raise InputError(f"The address must be HOST:PORT, with a port from 1 to 65535, not {text!r}.")
        return cls(found[1] or found[2], int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def unreachable(address: Address, error: OSError | None, timeout_s: float) -> BrainShiftError:
    if isinstance(error, socket.gaierror):
        cause = "that host name is not known"
    elif isinstance(error, TimeoutError):
        cause = f"timed out after {timeout_s:g} s"
    else:
        cause = "the connection was refused or the host is out of reach; check the address, and that it is listening"
    return BrainShiftError(f"No connection to {address}: {cause}. Nothing arrived.")
