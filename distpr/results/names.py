"""Names of files within text. A name is any bytes, but HDF5, TOML and HTML hold only UTF-8."""

import os
import re

_UNSTORABLE = re.compile("[\0\ud800-\udfff]+")


def legible(text: str) -> str:
    r"""Return text that can be stored and printed: a byte that is not UTF-8 becomes like `\xe9`.

    Python holds such a byte of a file's name as a lone surrogate, which no encoding accepts.
    """

    def spell(match: re.Match[str]) -> str:
        raw = bytes(ord(each) & 0xFF for each in match[0])
        return raw.decode(errors="backslashreplace").replace("\0", r"\x00")

    return _UNSTORABLE.sub(spell, text)


def original_name(text: str) -> str:
    """Return the name of a file of which `legible` has made this text."""
    raw = re.sub(rb"\\x([89a-f][0-9a-f])", lambda match: bytes([int(match[1], 16)]), text.encode())
    return os.fsdecode(raw)
