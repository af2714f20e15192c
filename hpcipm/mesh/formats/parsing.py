"""What the readers of all formats share."""

import binascii
import codecs
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from html import escape, unescape
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.errors import InputError
from hpcipm.text import decode

#: What the parsers, the decompressors and HDF5 raise on broken data.
SIGNS_OF_DAMAGE = (ParseError, binascii.Error, zlib.error, lzma.LZMAError, OSError)
FROM_FLUENT = (
    "is in Fluent's format, which hpcipm does not read. In Fluent, choose File > Export > Solution "
    "Data with the type CGNS, and give the .cgns file. Without Fluent, convert it with OpenFOAM's "
    "fluentMeshToFoam, and give the case's folder."
)
_NAME = re.compile(r'(?<=Name=")[^"\n]*')
_NUMBER = {"f": rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)", "i": rb"[-+]?\d+"}


class Damage(InputError):
    """The file breaks the rules of its format. A feature that is not read is no damage."""

    def __init__(self, detail: str) -> None:
        super().__init__(f"it is damaged or cut off: {detail}. Export or copy it again.")


def brief(error: Exception) -> str:
    return " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__


def parse_xml(content: bytes) -> Element:
    """Names may break XML's rules: VTK leaves & and < bare, and meshio may use a code page."""
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    try:
        return fromstring(content)
    except ParseError:
        text = loosely_decoded(content)
        return fromstring(_NAME.sub(lambda name: escape(unescape(name[0])), text))


def loosely_decoded(content: bytes) -> str:
    """For formats that do not say how their names are encoded."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def unpadded(stored: bytes) -> str:
    """The text in a field of fixed length, which blanks or zeros fill up."""
    return loosely_decoded(stored.partition(b"\0")[0].strip())


def with_includes(content: bytes, path: Path, include: re.Pattern[str]) -> str:
    """The text of a file and of those that it includes. The pattern's group is their name."""

    def parts(content: bytes, within: tuple[Path, ...]) -> Iterator[str]:
        own, *rest = include.split(decode(content, within[-1], "cp1252"))
        yield own
        for name, after in zip(rest[::2], rest[1::2], strict=True):
            places = [source.parent / name.strip() for source in (path, within[-1])]
            if not (found := next(filter(Path.is_file, places), None)):
                raise InputError(
                    f"the file {places[0]} that it includes is missing. Copy that too."
                )
            if found.resolve() in within:
                raise InputError(f"{found} includes itself. Remove that line.")
            yield from parts(found.read_bytes(), (*within, found.resolve()))
            yield after

    return "\n".join(parts(content, (path.resolve(),)))


def count_words(text: bytes) -> int:
    filled = np.frombuffer(text + b"\n", np.uint8) > ord(" ")
    return int(np.count_nonzero(filled[:-1] > filled[1:]))


def numbers_in(text: bytes | memoryview, kind: type[np.generic], where: str) -> np.ndarray:
    """All the words of `text`, which belongs to the part `where` of a file."""
    words = bytes(text).strip()
    if not words:
        return np.zeros(0, kind)
    try:
        with warnings.catch_warnings(action="error"):  # before 2.3, numpy stops with a warning
            return np.fromstring(words, kind, sep=" ")
    except (DeprecationWarning, ValueError):
        number = _NUMBER["f" if issubclass(kind, np.floating) else "i"]
        found = re.search(rb"(?i)(?<!\S)(?!%b(?!\S))\S+" % number, words)
        word = (found[0] if found else words)[:30].decode(errors="replace")
        raise Damage(f'{where} has "{word}" in place of a number') from None


def without_lengths(stream: Integers) -> tuple[Integers, Integers]:
    """The items of lists that each start with their length, and where each list ends."""
    words, starts = stream.tolist(), [0]
    while starts[-1] < len(words):
        starts.append(starts[-1] + 1 + abs(words[starts[-1]]))
    return np.delete(stream, starts[:-1]), np.cumsum(np.diff(starts) - 1)
