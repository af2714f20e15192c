"""Reading text files as editors on any system save them."""

import codecs
from pathlib import Path

from hpcipm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, what: str) -> bytes:
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the {what} {path}: {reason}. Check the path.") from None
    if not content.strip():
        raise InputError(f"The {what} {path} is empty. Write or export it again.")
    return content


def decode(content: bytes, path: Path, fallback: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends.

    Legacy code pages cannot be told apart. Give one as `fallback` only where a wrong guess can
    do no harm.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if fallback is None:
            raise InputError(
                f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8."
            ) from None
        text = content.decode(fallback, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
