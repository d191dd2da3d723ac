"""Damages a file at random, as a careless edit or a broken download would."""

import re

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
