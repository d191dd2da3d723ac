"""Damages a file at random, as a careless edit would, or saves it again in another way."""

import gzip
import os
import re

TRIES = int(os.environ.get("TESTBED_DAMAGE_TRIES", "100"))  # for each fixture

_ODD = [
    *(b"", b"-1", b"0", b"1", b"0.5", b"1e400", b"-1e308", b"1e308", b"1e-320", b"nan", b"inf"),
    *(b"99999999999999999999", b"1,5", b"1.2.3", b"x", b"\xff", b"\0", b'"', b"#", b":", b"->"),
    *(b"[", b"]", b"<", b",", b";", b"\t", b" ", b"\n", b"\r", b"\xc2\xb2", b"\xc2\xa0", b"%"),
]


def damage(data, random):
    for _ in range(random.randint(1, 3)):
        kind = random.randrange(6)
        parts = data.splitlines(keepends=True) if kind < 2 else re.split(rb"([^\w.])", data)
        if not parts:
            break
        at = random.randrange(len(parts))
        if kind == 0:
            del parts[at]
        elif kind == 1:
            parts.insert(at, random.choice(parts))
        elif kind == 2:
            del parts[at:]
        else:
            parts[at] = random.choice(_ODD)
        data = b"".join(parts)
    return data


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "a code page and no last line end": lambda text: text.rstrip().encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SEPARATED = {
    name: lambda text, mark=mark: re.sub(r"(?m)(?<=\S) +|, *", mark, text).encode()
    for name, mark in {"tabs": "\t", "semicolons": ";", "commas": ",", "bars": "|"}.items()
} | {
    "decimal commas": lambda text: re.sub(
        r"(?<![.\d])(\d+)\.(\d+)(?![.\d])", r"\1,\2", SEPARATED["semicolons"](text).decode()
    ).encode()
}
