"""A scenario: everything that decides a run's result, gathered from a file, flags and `--set`."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from testbed._errors import InputError, unknown
from testbed.control._detectors import Detector, check_detector
from testbed.control._job import Controller, Move, Tcp
from testbed.control._scheme import Scheme
from testbed.results._folder import read_record
from testbed.schemes._registry import load_scheme, resolve_scheme, scheme_names
from testbed.text._decoding import read_toml
from testbed.text._parameters import Parameters, Period, Time
from testbed.text._spec import presets
from testbed.topology._load import resolve_topology
from testbed.traffic._load import resolve_traffic

FORMAT = 1

Source = str | os.PathLike[str] | Mapping[str, Any]

_AUTO = BeforeValidator(lambda value: None if value == "auto" else value)
_DETECTOR_FLAGS = {
    "false_negatives": "detector.false_negatives",
    "false_positives": "detector.false_positives",
    "report_delay": "detector.delay",
}
_SPECS = {"topology": resolve_topology, "traffic": resolve_traffic}


class Scenario(Parameters):
    """Fully resolved: `run.json` stores it, and it alone repeats the run."""

    scheme: str = Field("hybridte", description="a name, or a Python file")
    topology: dict[str, Any] = Field(description="a SPEC")
    traffic: dict[str, Any] = Field(description="a SPEC")
    duration: Period | None = Field(None, description="flows start until then")
    warmup: Time = Field(0.0, description="flows that start before then stay out of the figures")
    load: float = Field(1.0, ge=1e-3, le=1e3, description="divides switch-to-switch rates")
    seed: int = Field(1, ge=0, description="of the trace, the hashes, the detector and the scheme")
    backend: Literal["auto", "emu", "packet", "sim"] = Field("auto", description="the back end")
    dilation: Annotated[float | None, _AUTO] = Field(None, ge=1, description="emu: the slow-down")
    datapath: Literal["auto", "kernel", "user"] = Field("auto", description="emu: Open vSwitch's")
    controller_command: str | None = Field(None, description="emu: your own controller")
    interval: Annotated[Period | None, _AUTO] = Field(None, description="between samples")
    deadline: Period | None = Field(None, description="the run ends here, finished or not")
    parameters: dict[str, Any] = Field({}, description="the scheme's")
    detector: Detector | None = Field(None, description="where elephant reports come from")
    controller: Controller = Field(default_factory=Controller, description="its speed, a restart")
    tcp: Tcp = Field(default_factory=Tcp, description="the hosts' TCP")
    moves: tuple[Move, ...] = Field((), description="hosts that change rack")


def resolve_scenario(
    source: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
    scheme: type[Scheme] | None = None,
) -> Scenario:
    """Lay `overrides` over a preset, a TOML file, a `run.json` or a mapping of the same keys.

    An override's key is a flag's name (`load`, `false-negatives`), a dotted path (`tcp.rto_min`,
    `topology.k`, `hedera.period`) or a parameter of the chosen scheme. None means not given.
    `scheme` is a class to use in place of a name.
    """
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    if source is None:
        source = {} if given.keys() & _SPECS.keys() else "desk"
    values, base, where = _read(source)
    by_scheme = _table(values, "schemes")
    del values["schemes"]

    name = str(values.get("scheme", Scenario.model_fields["scheme"].default))
    if values.get("parameters"):  # they belong to the file's own scheme, whichever one runs
        _table(by_scheme, Path(name).stem).update(_table(values, "parameters"))
    if "scheme" in given:
        name, scheme_base = str(given.pop("scheme")), Path()
        values.pop("controller_command", None)
    else:
        scheme_base = base
    if given.get("controller_command", values.get("controller_command")):
        name, scheme = "external", Scheme
    elif scheme is None:
        name = resolve_scheme(name, scheme_base)
        scheme = load_scheme(name)
    else:
        name = scheme.__name__
    values["scheme"] = name
    values["parameters"] = dict(_table(by_scheme, Path(name).stem))
    own_detector = _table(values["parameters"], "detector")
    del values["parameters"]["detector"]
    _table(values, "detector").update(own_detector)

    for key, default in (("topology", "k4"), ("traffic", "dct2gen")):
        spec, origin = (given.pop(key), Path()) if key in given else (values.get(key), base)
        if not isinstance(spec, str | Path | Mapping | None):
            raise InputError(f"{where}: {key} must be a SPEC or a table, not {spec!r}")
        values[key] = _SPECS[key](default if spec is None else spec, origin)
    for key, value in given.items():
        _override(values, key, value, scheme)
    for key, resolve in _SPECS.items():
        values[key] = resolve(values[key], Path())

    checked = scheme.Params.parse(values["parameters"], f"scheme {name}")
    values["parameters"] = checked.model_dump(mode="json")
    defaults = scheme.detector.model_dump() if scheme.detector else {}
    detector = Detector.parse(defaults | values["detector"], "detector")
    if scheme.detector:
        check_detector(detector)
    values["detector"] = detector
    return Scenario.parse(values, where)


def _read(source: Source) -> tuple[dict[str, Any], Path, str]:
    """The source's keys, the folder that its paths start from, and its name for errors."""
    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source)), Path(), "scenario"
    shipped = presets("experiments")
    path = shipped.get(str(source)) or Path(source)
    if path.is_dir():
        path /= "run.json"
    if not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: no such file")
        raise unknown("scenario", str(source), shipped)
    if path.suffix.lower() == ".json":
        values = read_record(path)["scenario"]
        # The kind of detector goes with the stored scheme. Another scheme brings its own.
        if kind := _table(values, "detector").pop("kind", None):
            _table(values, "parameters")["detector"] = {"kind": kind}
    else:
        values = read_toml(path)
        if not values:
            raise InputError(f"{path} is empty")
        if "grid" in values:
            raise InputError(f"{source} is a sweep of many runs: use `testbed sweep {source}`")
        if (version := values.pop("format", FORMAT)) != FORMAT:
            raise InputError(f"{path} has format {version!r}; this testbed reads format {FORMAT}")
    return values, path.parent, f"scenario {source}"


def _table(values: dict[str, Any], key: str) -> dict[str, Any]:
    """The table under `key`, made if it is missing."""
    if values.get(key) is None:
        values[key] = {}
    table = values[key]
    if not isinstance(table, dict):
        raise InputError(f"{key} must be a table of keys and values, not {table!r}")
    return table


def _override(values: dict[str, Any], key: str, value: Any, scheme: type[Scheme]) -> None:
    owner, _, rest = key.partition(".")
    if rest and owner not in Scenario.model_fields:
        if owner == Path(values["scheme"]).stem:
            key = rest if rest.startswith("detector.") else f"parameters.{rest}"
        elif owner in scheme_names():
            # Another scheme's parameter, as when several are compared: check it and move on.
            if not rest.startswith("detector."):
                load_scheme(owner).Params.parse({rest.replace("-", "_"): value}, f"scheme {owner}")
            return
    key = key.replace("-", "_")
    section, _, name = _DETECTOR_FLAGS.get(key, key).partition(".")
    if section in Scenario.model_fields:
        if name:
            _table(values, section)[name] = value
        elif section in ("detector", "parameters") and isinstance(value, Mapping):
            values[section].update(value)
        elif section in ("detector", "parameters", "controller", "tcp"):
            raise InputError(f"{section} is a table: set one of its keys, as in {section}.KEY=...")
        else:
            values[section] = value
    elif key in scheme.Params.model_fields:
        values["parameters"][key] = value
    else:
        raise unknown("key", key, {*Scenario.model_fields, *scheme.Params.model_fields})
