"""From a SPEC to a topology."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from testbed.text._decoding import read_text
from testbed.text._spec import Spec, expand_spec, options_of, with_hashes
from testbed.topology._builders import BUILDERS, Builder
from testbed.topology._graph import Wiring
from testbed.topology._model import Topology

_WORDS = BeforeValidator(
    lambda value: [*map(str, value)] if isinstance(value, list | tuple) else str(value).split("+")
)


class TopologyFile(Wiring):
    """A topology in a file. Whatever is left unset follows from the content."""

    file: str = Field(description="the path")
    format: Literal["hpcc", "graphml", "gml", "mininet"] | None = Field(
        None, description="the layout"
    )
    topo: str | None = Field(None, description="which Topo of a Python file")
    args: Annotated[tuple[str, ...], _WORDS] = Field((), description="for it, as in 4+fanout=2")

    def build(self) -> Topology:
        from testbed.topology import _formats

        path = Path(self.file)
        text = read_text(path)
        format = self.format or _recognise(path, text)
        if format == "mininet":
            from testbed.topology._mininet import read_mininet

            graph = read_mininet(path, self.topo, self.args)
        elif format == "hpcc":
            graph = _formats.read_hpcc(path)
        else:
            graph = (_formats.read_gml if format == "gml" else _formats.read_graphml)(path, text)
        graph.notes.insert(0, f"{path.name}: read with format={format}.")
        return self.assemble(graph)


def resolve_topology(spec: str | Path | Mapping[str, Any], base: Path = Path()) -> Spec:
    """The SPEC with every option checked and spelt out, as `run.json` stores it."""
    expanded = expand_spec(spec, "topologies", BUILDERS, base)
    options = _builder(expanded).model_dump(mode="json")
    if "kind" in expanded:
        return {"kind": expanded["kind"], **options}
    return with_hashes({"file": expanded["file"]} | options, [Path(expanded["file"])], expanded)


def load_topology(spec: str | Path | Mapping[str, Any]) -> Topology:
    return _builder(resolve_topology(spec)).build()


def _builder(spec: Spec) -> Builder | TopologyFile:
    if "kind" not in spec:
        return TopologyFile.parse(options_of(spec), spec["file"])
    return BUILDERS[spec["kind"]].parse(options_of(spec), f"topology {spec['kind']}")


def _recognise(path: Path, text: str) -> str:
    # Only its name can make a file a program: a data file is never run for what it contains.
    if path.suffix.lower() == ".py":
        return "mininet"
    if text.lstrip().startswith("<"):
        return "graphml"
    return "gml" if re.search(r"(?i)\bgraph\s*\[", text[:10_000]) else "hpcc"
