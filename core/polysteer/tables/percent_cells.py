"""A workbook's cells that show 45% hold 0.45. They are read as shown, as their CSV would be."""

import re
from decimal import Decimal

_FORMAT = re.compile(rb"<(?:\w+:)?numFmt\s[^<>]*+>")
_STYLES = re.compile(rb"<(?:\w+:)?cellXfs[\s>]")
_STYLE = re.compile(rb"<(?:\w+:)?xf[\s/>][^<>]*+|</(?:\w+:)?cellXfs")
_FORMAT_ID = re.compile(rb"""numFmtId=["'](\d+)""")
# A percent sign in quotes or after a backslash is only a label.
_LABEL = re.compile(rb"&quot;.{0,40}?&quot;|\\.")
_BUILT_IN = (b"9", b"10")
_NUMBER_CELL = re.compile(
    rb"<c\s([^<>]*+)>(?:<f\b[^<>]*+>(?:[^<>]*+</f>)?)?"
    rb"<v>(-?\d{1,30}(?:\.\d{1,30})?(?:[eE][-+]?\d\d?)?)</v>"
)
_CELL_STYLE = re.compile(rb"""\bs=["'](\d+)""")
_CELL_TYPE = re.compile(rb"""\bt=["'](\w+)["']""")


def percent_styles(styles: bytes) -> set[bytes]:
    """Return the numbers of the cell styles that show a percentage, given `styles.xml`."""
    formats = set(_BUILT_IN)
    for tag in _FORMAT.findall(styles):
        if b"%" in _LABEL.sub(b"", tag):
            formats.update(_FORMAT_ID.findall(tag))
    found, start = set(), _STYLES.search(styles)
    for number, style in enumerate(_STYLE.finditer(styles, start.end()) if start else ()):
        if style[0].startswith(b"</"):
            break
        if formats.intersection(_FORMAT_ID.findall(style[0])):
            found.add(b"%d" % number)
    return found


def as_shown(sheet: bytes, styles: set[bytes]) -> bytes:
    """Return a sheet's XML with the numbers in those `styles` turned into text such as 4.5e1%."""

    def shown(cell: re.Match[bytes]) -> bytes:
        style, kind = _CELL_STYLE.search(cell[1]), _CELL_TYPE.search(cell[1])
        if not style or style[1] not in styles or (kind and kind[1] != b"n"):
            return cell[0]
        # Files hold 17 digits, of which spreadsheets keep 15.
        percent = f"{float(Decimal(cell[2].decode()).scaleb(2)):.14e}".encode()
        return b'<c %b t="str"><v>%b%%</v>' % (_CELL_TYPE.sub(b"", cell[1]), percent)

    return _NUMBER_CELL.sub(shown, sheet) if styles else sheet
