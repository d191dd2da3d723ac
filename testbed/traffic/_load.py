"""From a SPEC to a trace."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from testbed._spec import Spec, expand_spec
from testbed.topology._model import Topology
from testbed.traffic._dct2gen import Dct2Gen
from testbed.traffic._generator import Generator
from testbed.traffic._trace import Trace

GENERATORS: dict[str, type[Generator]] = {"dct2gen": Dct2Gen}
DEFAULT_DURATION_S = 1.0


def resolve_traffic(spec: str | Path | Mapping[str, Any], base: Path = Path()) -> Spec:
    """The SPEC with every option checked and spelt out, as `run.json` stores it."""
    expanded = expand_spec(spec, "traffic", GENERATORS, base)
    return {"kind": expanded["kind"], **_generator(expanded).model_dump()}


def load_trace(
    spec: str | Path | Mapping[str, Any], topology: Topology, duration_s: float | None, seed: int
) -> Trace:
    rng = np.random.default_rng([seed, *b"trace"])
    generator = _generator(resolve_traffic(spec))
    return generator.generate(topology, duration_s or DEFAULT_DURATION_S, rng)


def _generator(spec: Spec) -> Generator:
    options = {key: value for key, value in spec.items() if key != "kind"}
    return GENERATORS[spec["kind"]].parse(options, f"workload {spec['kind']}")
