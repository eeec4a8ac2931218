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
_CODE_PAGES = (
    "cp1251",
    "cp1250",
    "cp1253",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp874",
)
"""In the order in which near ties are settled."""
_NEAR_TIE = 0.02
_MOSTLY_UTF8, _STRAY = "UTF-8", "lempc-stray-byte"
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
    if encoding is None:
        encoding, doubt = guess_encoding(data, name)
        if doubt:
            log.warning("%s", doubt)
    try:
        encoding = _marked_encoding(data) or encoding
        text = data.decode(encoding, _STRAY if encoding == _MOSTLY_UTF8 else "strict")
    except UnicodeError:
        raise BadInputError(f"{name}: is not text in {encoding}. Save it as UTF-8.") from None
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


def guess_encoding(data: bytes, name: object) -> tuple[str, str]:
    """The encoding, and what to tell the user if it is a guess. No file names its code page."""
    if marked := _marked_encoding(data):
        return marked, ""
    as_utf8 = data.decode("utf-8", errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", as_utf8))
    if not strays:
        return "utf-8", ""
    words = b" ".join(_FOREIGN_WORD.findall(data)[:1000])
    # A file that two programs have added to may be in both.
    mixed = len(re.findall("[^\x00-\x7f]", as_utf8)) > 3 * strays
    encoding = _MOSTLY_UTF8 if mixed else _code_page(words)
    return encoding, (
        f"{name} is not all UTF-8, so it was read as {encoding}. "
        f"If '{words.decode(encoding, _STRAY)[:40]}' looks wrong, save the file as UTF-8."
    )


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

    matches = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES))
    least = min((match.chaos for match in matches), default=0.0)
    sound = {
        name for m in matches if m.chaos <= least + _NEAR_TIE for name in m.could_be_from_charset
    }
    return next((name for name in _CODE_PAGES if name in sound), _WESTERN)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, errors="replace"), error.end


codecs.register_error(_STRAY, _as_western)
