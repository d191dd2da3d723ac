"""Flow-size CDFs: the built-in ones, and users' files."""

from dataclasses import replace
from typing import Literal

from testbed.traffic._distribution import Distribution, Interpolation

CdfFormat = Literal["hpcc", "hkust", "pfabric", "homa", "dct2gen"]

# The points that the field uses for the curves of Alizadeh et al. (DCTCP, 2010) and Greenberg
# et al. (VL2, 2009), as HKUST's TrafficGenerator gives them.
# fmt: off
BUILT_IN = {
    "websearch": Distribution.of([
        (0, 0), (10e3, 0.15), (20e3, 0.2), (30e3, 0.3), (50e3, 0.4), (80e3, 0.53), (200e3, 0.6),
        (1e6, 0.7), (2e6, 0.8), (5e6, 0.9), (10e6, 0.97), (30e6, 1),
    ], "linear"),
    "datamining": Distribution.of([
        (0, 0), (180, 0.1), (216, 0.2), (560, 0.3), (900, 0.4), (1100, 0.5), (1870, 0.6),
        (3160, 0.7), (10e3, 0.8), (400e3, 0.9), (3.16e6, 0.95), (100e6, 0.98), (1e9, 1),
    ], "linear"),
}
# fmt: on


def load_cdf(name, format, interpolation, size_unit, decimal):
    return replace(BUILT_IN[name], interpolation=interpolation or "linear")
