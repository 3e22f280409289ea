"""A figure that has been drawn."""

import base64
from dataclasses import dataclass


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    svg: bytes
    small: bool

    @property
    def uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()
