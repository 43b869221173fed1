"""Bytes to text, whatever saved them."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

from polysteer.plant.errors import PolysteerError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874", "cp850", "cp866", "mac_roman"),
)
_SAMPLE = 1 << 16
# Western text has its accents one or two at a time; other scripts, read as cp1252, come in runs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


def decode_text(
    body: bytes, *, encoding: str | None = None, names: Sequence[str] = ()
) -> tuple[str, str]:
    """Return the text, without byte order mark or trailing padding, and its encoding's name.

    A byte that the encoding lacks becomes U+FFFD, so that it costs only its own cell. Digits and
    separators are the same in every legacy code page, so a wrong guess among those can only
    misspell a name; the `names` that the caller looks for settle the guess where they can.
    """
    encoding = _marked(body) or encoding or find_unicode(body) or _code_page(body, names)
    if encoding.startswith("utf-16") and len(body) % 2 and body.endswith(b"\0"):
        body = body[:-1]
    try:
        text = body.decode(encoding, "replace")
    except ValueError as error:
        raise PolysteerError(f"the text is not {encoding}; set another encoding") from error
    return text.lstrip("\ufeff").rstrip("\0\x1a"), encoding


def find_unicode(body: bytes) -> str | None:
    """Return the Unicode encoding that `body` is in, a stray byte aside; None for a code page."""
    if marked := _marked(body):
        return marked
    head = body[:4096].rstrip(b"\0 ")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if body.isascii():
        return "utf-8"
    text = body.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * broken:
        return "utf-8"
    return None


def looks_western(body: bytes) -> bool:
    """Return whether text in some code page reads well as cp1252."""
    return not _NOT_WESTERN.search(body)


def _marked(body: bytes) -> str | None:
    return next((name for mark, name in _MARKS if body.startswith(mark)), None)


def _code_page(body: bytes, names: Sequence[str]) -> str:
    head = body[:_SAMPLE]
    if wanted := [unicodedata.normalize("NFC", n).casefold() for n in names if not n.isascii()]:
        for page in _CODE_PAGES:
            text = head.decode(page, "replace").casefold()
            if all(name in text for name in wanted):
                return page
    if looks_western(head):
        return "cp1252"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
