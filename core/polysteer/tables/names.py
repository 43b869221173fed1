"""Columns' names: their units, and which variable each one means."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

_LONGEST = 300
_BRACKETED = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\})")
# Without brackets only what can hardly be part of a name counts: "Zone A" is not in amperes.
_BARE = re.compile(
    r"(.*?[^\s,/_])(?:\s+in\s+|[\s,/_]+|(?=[°%]))"
    r"(°\s?[CF]?|%|deg_?[CF]|pct|percent|[kMG]Wh?|Wh|m?bar|[hkM]Pa|Pa|psi[ag]?|rpm|k?Hz|m[AV]|kV"
    r"|ppm|kg|mm|Nm|dB|ms|secs?|seconds|minutes|hours|(?:[lLmt]|kg|N?m[3³])/(?:s|min|h))"
)
_AFTER_MARK = re.compile(r"(.*\S)(?:, | / | in )([KWVAsmhg]|min)")
_GAPS = re.compile(r"[\s_\-\u200b\ufeff]+")


@dataclass(frozen=True)
class Heading:
    """A column's heading: as written, its parts, and its readings with other header rows."""

    label: str
    name: str
    unit: str | None = None
    aliases: tuple[str, ...] = ()


def read_heading(cell: str) -> Heading:
    """Split a header cell such as `Flow [l/h]` into name and unit."""
    label = " ".join(unicodedata.normalize("NFC", cell[:_LONGEST]).replace("\ufeff", "").split())
    # Spreadsheets take a leading = + - @ for a formula, so exports put an apostrophe before it.
    if label[:2] in ("'=", "'+", "'-", "'@"):
        label = label[1:]
    plain = label.translate({0xFF08: "(", 0xFF09: ")", 0xFF3B: "[", 0xFF3D: "]"})
    for pattern in (_BRACKETED, _BARE, _AFTER_MARK):
        if found := pattern.fullmatch(plain):
            name, *units = found.groups("")
            unit = "".join(units).strip()
            if not unit.isdigit():
                return Heading(label, name, unit or None)
    return Heading(label, label)


def fold(name: str) -> str:
    """Return `name` without its case, spaces, underscores and hyphens."""
    return _GAPS.sub("", unicodedata.normalize("NFKC", name).casefold()) or name


def find_heading(name: str, headings: Sequence[Heading]) -> list[int]:
    """Return the positions of the headings that fit `name` best.

    A closer fit hides a looser one, so `T` and `t` can stand side by side.
    """
    wanted = read_heading(name)
    folded = fold(wanted.label)
    fits: tuple[Callable[[Heading], bool], ...] = (
        lambda h: h.label == wanted.label,
        lambda h: h.name == wanted.label,
        lambda h: fold(h.label) == folded,
        lambda h: fold(h.name) == folded,
        lambda h: any(fold(alias) == folded for alias in h.aliases),
        lambda h: (
            fold(h.name) == fold(wanted.name)
            and (h.unit is None or fold(h.unit) == fold(wanted.unit or ""))
        ),
    )
    for fit in fits:
        if found := [index for index, heading in enumerate(headings) if fit(heading)]:
            return found
    return []
