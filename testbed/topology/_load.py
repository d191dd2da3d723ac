"""From a SPEC to a topology."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from testbed._spec import Spec, expand_spec
from testbed.topology._builders import BUILDERS, Builder
from testbed.topology._model import Topology


def resolve_topology(spec: str | Path | Mapping[str, Any], base: Path = Path()) -> Spec:
    """The SPEC with every option checked and spelt out, as `run.json` stores it."""
    expanded = expand_spec(spec, "topologies", BUILDERS, base)
    return {"kind": expanded["kind"], **_builder(expanded).model_dump()}


def load_topology(spec: str | Path | Mapping[str, Any]) -> Topology:
    return _builder(resolve_topology(spec)).build()


def _builder(spec: Spec) -> Builder:
    options = {key: value for key, value in spec.items() if key != "kind"}
    return BUILDERS[spec["kind"]].parse(options, f"topology {spec['kind']}")
