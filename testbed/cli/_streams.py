"""Where the locale lacks a character, prints something that reads like it."""

import codecs
import io
import sys
import unicodedata

_STAND_INS = {"µ": "u", "μ": "u", "±": "+-", "↑": "^", "→": "->", "≥": ">=", "≤": "<="}
_ASCII = codecs.lookup("ascii")
_PLAIN = "plain"  # ASCII by another name: Click takes `ascii` for a mistake, and writes UTF-8


def survive_any_encoding() -> None:
    codecs.register(_find_plain)
    codecs.register_error("stand-in", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == _ASCII.name
            stream.reconfigure(encoding=_PLAIN if is_ascii else stream.encoding, errors="stand-in")


def _find_plain(name: str) -> codecs.CodecInfo | None:
    if name != _PLAIN:
        return None
    steps = _ASCII.incrementalencoder, _ASCII.incrementaldecoder
    return codecs.CodecInfo(_ASCII.encode, _ASCII.decode, None, None, *steps, _PLAIN)


def _stand_in(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name, which goes out as it came in
        return character.encode("ascii", "surrogateescape"), error.start + 1
    plain = _STAND_INS.get(character) or unicodedata.normalize("NFKD", character)
    return plain.encode("ascii", "ignore") or b"?", error.start + 1
