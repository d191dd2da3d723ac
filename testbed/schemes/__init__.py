"""The built-in schemes, one to a file, to subclass or to copy.

The names in `__all__` are public and stay compatible. A scheme's file imports public names only.
Start with `_ecmp`, then `_hybridte`. `_registry` finds a scheme by its name or its file.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.schemes._baatdaat import Baatdaat
    from testbed.schemes._cheetahflow import CheetahFlow
    from testbed.schemes._ecmp import Ecmp
    from testbed.schemes._hedera import Hedera
    from testbed.schemes._hsr import Hsr
    from testbed.schemes._hybridte import HybridTE
    from testbed.schemes._islands import BlockingIslands
    from testbed.schemes._micetrap import MiceTrap
    from testbed.schemes._ospf import Ospf
    from testbed.schemes._ospf_random import OspfRandom
    from testbed.schemes._pair_classifier import PairClassifier
    from testbed.schemes._reactive import Reactive
    from testbed.schemes._rrsd import Rrsd
    from testbed.schemes._wcmp import Wcmp

__all__ = [
    "Baatdaat",
    "BlockingIslands",
    "CheetahFlow",
    "Ecmp",
    "Hedera",
    "Hsr",
    "HybridTE",
    "MiceTrap",
    "Ospf",
    "OspfRandom",
    "PairClassifier",
    "Reactive",
    "Rrsd",
    "Wcmp",
]

_HOMES = {
    "Baatdaat": "_baatdaat",
    "BlockingIslands": "_islands",
    "CheetahFlow": "_cheetahflow",
    "Ecmp": "_ecmp",
    "Hedera": "_hedera",
    "Hsr": "_hsr",
    "HybridTE": "_hybridte",
    "MiceTrap": "_micetrap",
    "Ospf": "_ospf",
    "OspfRandom": "_ospf_random",
    "PairClassifier": "_pair_classifier",
    "Reactive": "_reactive",
    "Rrsd": "_rrsd",
    "Wcmp": "_wcmp",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a run does not wait for the schemes that it leaves out.
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed.schemes' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
