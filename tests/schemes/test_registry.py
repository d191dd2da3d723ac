import pickle
import subprocess
import sys

import cloudpickle
import pytest

from testbed import InputError
from testbed.schemes._registry import load_scheme, resolve_scheme, scheme_names

SOURCE = """\
from __future__ import annotations

from dataclasses import dataclass

from testbed.control import Parameters, Period, Scheme


@dataclass
class Note:
    text: str = "é"


class Mine(Scheme):
    class Params(Parameters):
        period: Period = 1.0

    def readings(self):
        return {Note().text: self.params.period}
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "my scheme.py"
    path.write_text(SOURCE, encoding="utf-8")
    return path


def test_a_file_is_stored_by_its_absolute_path_and_loaded_once(file):
    assert resolve_scheme(file.name, file.parent) == str(file)
    assert resolve_scheme(f"{file.name}:Mine", file.parent) == f"{file}:Mine"
    assert load_scheme(str(file)) is load_scheme(f"{file}:Mine")


def test_an_edited_file_is_loaded_again(file):
    load_scheme(str(file))
    file.write_text(SOURCE.replace("Mine", "Ours"), encoding="utf-8")
    assert load_scheme(str(file)).__name__ == "Ours"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(file, encoding):
    file.write_text(SOURCE, encoding=encoding, newline="\r\n")
    scheme = load_scheme(str(file))
    assert scheme(None, scheme.Params(), None).readings() == {"é": 1}


def test_a_class_from_a_file_works_in_a_process_that_lacks_the_file(file):
    scheme = load_scheme(str(file))
    data = cloudpickle.dumps((scheme, scheme.Params.parse({"period": "2ms"}, "test")))
    file.unlink()
    code = (
        "import pickle, sys; scheme, params = pickle.load(sys.stdin.buffer); "
        "again = scheme.Params.parse({'period': '3ms'}, 'test'); "
        "readings = [scheme(None, p, None).readings() for p in (params, again)]; "
        "pickle.dump(readings, sys.stdout.buffer)"
    )
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr.decode()
    assert pickle.loads(done.stdout) == [{"é": 0.002}, {"é": 0.003}]


@pytest.mark.parametrize(
    ("source", "suffix", "message"),
    [
        ("x = 1\ndef f(:\n", "", "py, line 2: invalid syntax"),
        ("\nimport no_such_module\n", "", "line 2: ModuleNotFoundError: No module named"),
        ("raise SystemExit(0)", "", "line 1: SystemExit"),
        ("\0", "", "null bytes"),
        ("from testbed.control import Scheme", "", "defines no subclass"),
        (SOURCE + "class Other(Mine): pass", "", r"several schemes \(Mine, Other\)"),
        (SOURCE, ":Mien", "did you mean 'Mine'"),
        (SOURCE, ":Note", "is not a subclass"),
        (SOURCE.replace("Params(Parameters)", "Params"), "", "Params must be a subclass"),
        (SOURCE + "    detector = 'shim'", "", "detector must be"),
        (SOURCE + "    def on_packetin(self, event): pass", "", "did you mean 'on_packet_in'"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_broken_file_gives_its_cause(file, source, suffix, message):
    file.write_text(source, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_scheme(f"{file}{suffix}")


def test_an_unknown_name_gets_the_nearest_and_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="did you mean 'hybridte'"):
        resolve_scheme("hybrid")
    with pytest.raises(InputError, match=r"gone\.py: no such file"):
        resolve_scheme("gone.py", tmp_path)


def test_installed_packages_add_schemes_but_replace_none(tmp_path, monkeypatch):
    (tmp_path / "their_schemes.py").write_text(SOURCE, encoding="utf-8")
    info = tmp_path / "theirs-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[testbed.schemes]\ntheirs = their_schemes:Mine\necmp = their_schemes:Mine\n"
        "broken = their_schemes:Gone\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert {"theirs", "ecmp"} <= set(scheme_names())
    assert [load_scheme(name).__name__ for name in ("theirs", "ecmp")] == ["Mine", "Ecmp"]
    with pytest.raises(InputError, match=r"broken \(their_schemes:Gone\) cannot be loaded"):
        load_scheme("broken")
