import bz2
import gzip
import lzma

import pytest

from testbed import InputError
from testbed.text._decoding import encoding_notes, read_blocks, read_text, read_toml

TEXT = 'name = "Zürich"\nload = 1.5\n'

SAVED = {
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "big-endian utf-16": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "a Windows code page": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "no last line end": TEXT.rstrip().encode(),
    "no-break spaces": TEXT.replace(" ", "\xa0").encode(),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("how", SAVED)
def test_a_scenario_reads_the_same_however_it_was_saved(path, how):
    path.write_bytes(SAVED[how])
    assert read_toml(path) == {"name": "Zürich", "load": 1.5}


def test_characters_and_line_ends_survive_the_edges_of_blocks(path):
    path.write_bytes("é\r\n1".encode() * 900_000)
    assert read_text(path) == "é\n1" * 900_000 + "\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\3\4....", "save it as CSV"),
        (gzip.compress(TEXT.encode())[:-9], "ended before"),
        (gzip.compress(b"\n" * 20_000_000), "over 200 times its size"),
        (b"a = 1\nb = \n", "line 2"),
    ],
    ids=["picture", "workbook", "cut short", "bomb", "syntax"],
)
def test_what_cannot_be_read_is_refused_with_the_cause(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_toml(path)


def test_the_size_limit_applies_after_decompression(path):
    path.write_bytes(gzip.compress(b"0123456789\n" * 1000))
    with pytest.raises(InputError, match="limit of 5,000 bytes"):
        list(read_blocks(path, 5000))


def test_only_a_guessed_code_page_gets_a_note(path):
    for how, data in SAVED.items():
        path.write_bytes(data)
        assert bool(encoding_notes(path)) == (how == "a Windows code page"), how
