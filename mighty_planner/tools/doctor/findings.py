"""One line of what `mighty doctor` says. It imports nothing, since anything may be broken."""

from typing import NamedTuple

OK, WARN, FAIL = "ok", "warn", "FAIL"


class Finding(NamedTuple):
    level: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        line = f"{self.level:5}{self.text}{f'; {self.remedy}' if self.remedy else ''}"
        return "".join(c if c.isprintable() else "?" for c in line)  # frame names come from the network
