"""Bytes on disk to text, however an editor saved them."""

import codecs
import contextlib
import locale
import logging
import re
from pathlib import Path

from gateway.base.errors import BadInputError

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 16 * 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
_CODE_PAGES = (*(f"cp125{n}" for n in range(9)), "cp874", "cp932", "gbk", "cp949", "cp950")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*")
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[a-z][\u00a3\u00a5\u00b3\u00b9\u00bc-\u00bf][a-z]")
"""What another code page looks like when it is read as the Western one."""


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    return decode(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise BadInputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise BadInputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES >> 20} MiB.")
    return data


def decode(data: bytes, name: object, encoding: str | None = None) -> str:
    """`encoding` is for a file that has no mark of its own."""
    try:
        text = data.decode(_marked_encoding(data) or encoding or _guess(data, name))
    except UnicodeError:
        raise BadInputError(
            f"{name}: is not text{f' in {encoding}' if encoding else ''}. Save it as UTF-8."
        ) from None
    except LookupError:
        raise BadInputError(f"'{encoding}' is not an encoding. Name one like cp1250.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(data: bytes, name: object) -> str:
    """No file says which code page it is in, so a guess is always shown to the user."""
    with contextlib.suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    words = b" ".join(_FOREIGN_WORD.findall(data)[:1000])
    encoding = _code_page(words)
    log.warning(
        "%s is not UTF-8, so it was read as %s. If '%s' looks wrong, save the file as UTF-8.",
        name,
        encoding,
        words.decode(encoding)[:40],
    )
    return encoding


def _code_page(words: bytes) -> str:
    """This machine's, or else the Western one unless that makes nonsense.

    Detection comes last, because it is unreliable on the few words that such a file has.
    """
    with contextlib.suppress(UnicodeDecodeError):
        if (own := locale.getencoding()).startswith("cp") and own != _WESTERN:
            words.decode(own)
            return own
    western = words.decode(_WESTERN, errors="replace")
    if "\ufffd" not in western and not _GARBLED.search(western):
        return _WESTERN
    import charset_normalizer

    best = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else _WESTERN
