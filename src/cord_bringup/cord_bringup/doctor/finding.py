"""The outcome of one check."""

import enum
from typing import NamedTuple


class Level(enum.StrEnum):
    OK = "ok"
    NOTE = "note"
    """It works, but slowly or only in part."""
    FAULT = "FAULT"


class Finding(NamedTuple):
    subject: str
    text: str
    level: Level = Level.OK
    remedy: str = ""

    def __str__(self) -> str:
        line = f"{self.level:<7}{self.subject:<18} {self.text}"
        return f"{line}\n{'':<26}To fix: {self.remedy}" if self.remedy else line
