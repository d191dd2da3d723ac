"""A Mininet script. The file is a program, and reading it runs it; see `topology.mininet`."""

from testbed.topology._graph import Graph
from testbed.topology.formats._format import Format, Source


def _read(source: Source, graph: Graph) -> None:
    from testbed.topology.mininet._script import read_script

    read_script(source.text, graph, source.topo, source.args).fill(graph)


# Only its name can make a file a program: a data file is never run for what it contains.
FORMAT = Format("a Mininet script", lambda source: source.path.suffix.lower() == ".py", _read)
