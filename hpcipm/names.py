"""Keeps users' names plain text in each format that they are written to."""

import re
from urllib.parse import unquote


def hdf5_name(name: str) -> str:
    """Percent-encodes what HDF5 or XDMF would take as structure."""
    encoded = re.sub(r"[%/:\x00-\x1f]|^[. ]| $", lambda found: f"%{ord(found[0]):02X}", name)
    return encoded or "%"


def user_name(stored: str) -> str:
    return "" if stored == "%" else unquote(stored)


def csv_text(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def printable(text: str) -> str:
    """Control characters would steer a terminal, and XML forbids them."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
