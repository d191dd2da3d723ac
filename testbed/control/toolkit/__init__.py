"""What the built-in schemes share: default rules, routes, planned loads and an elephant ledger.

The names in `__all__` are public and stay compatible. Start with `_routes.Routes`.
"""

from testbed.control._hashing import slot_ends
from testbed.control._rules import MAX_SEGMENT
from testbed.control.toolkit._defaults import (
    FOLLOW,
    check_ports_fit_segments,
    host_rules,
    path_shares,
)
from testbed.control.toolkit._demands import natural_demands
from testbed.control.toolkit._elephants import Elephants, Placement
from testbed.control.toolkit._loads import Loads
from testbed.control.toolkit._routes import Route, Routes, reroute

__all__ = [
    "FOLLOW",
    "MAX_SEGMENT",
    "Elephants",
    "Loads",
    "Placement",
    "Route",
    "Routes",
    "check_ports_fit_segments",
    "host_rules",
    "natural_demands",
    "path_shares",
    "reroute",
    "slot_ends",
]
