"""What a scheme is written in: events, commands, rules and detectors.

The names in `__all__` are public and stay compatible. Start with `_scheme.Scheme`. `toolkit` has
what the built-in schemes share. `_job` and `_runtime` are the back ends' side of the interface.
"""

from testbed.control._commands import (
    AddGroup,
    Announce,
    Batch,
    Command,
    Install,
    InstallRoute,
    Remove,
    SetManyWeights,
    SetWeights,
    Timer,
    install_path,
)
from testbed.control._detectors import Detector
from testbed.control._events import (
    Elephant,
    HostMoved,
    LinksChanged,
    PacketIn,
    RuleExpired,
    RuleStats,
    Start,
    Tick,
)
from testbed.control._rules import (
    Anything,
    Flow,
    Follow,
    Group,
    Output,
    Pair,
    Relabel,
    Rule,
    Segment,
    Spread,
    Tagged,
    ToController,
    ToHost,
    ToLabel,
    ToRack,
)
from testbed.control._scheme import Commands, Scheme, ingress_only
from testbed.text._parameters import Count, Fraction, Parameters, Period, Rate, Size, Time
from testbed.topology._model import Topology

__all__ = [
    "AddGroup",
    "Announce",
    "Anything",
    "Batch",
    "Command",
    "Commands",
    "Count",
    "Detector",
    "Elephant",
    "Flow",
    "Follow",
    "Fraction",
    "Group",
    "HostMoved",
    "Install",
    "InstallRoute",
    "LinksChanged",
    "Output",
    "PacketIn",
    "Pair",
    "Parameters",
    "Period",
    "Rate",
    "Relabel",
    "Remove",
    "Rule",
    "RuleExpired",
    "RuleStats",
    "Scheme",
    "Segment",
    "SetManyWeights",
    "SetWeights",
    "Size",
    "Spread",
    "Start",
    "Tagged",
    "Tick",
    "Time",
    "Timer",
    "ToController",
    "ToHost",
    "ToLabel",
    "ToRack",
    "Topology",
    "ingress_only",
    "install_path",
]
