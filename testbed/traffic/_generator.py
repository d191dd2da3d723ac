"""What every workload generator is."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from testbed._parameters import Parameters
from testbed._units import parse_fraction
from testbed.topology._model import Topology
from testbed.traffic._trace import Trace

Utilization = Annotated[float, BeforeValidator(parse_fraction), Field(gt=0, le=10)]


class Generator(Parameters):
    def generate(self, topology: Topology, duration_s: float, rng: np.random.Generator) -> Trace:
        raise NotImplementedError

    def files(self) -> list[Path]:
        """The files whose content decides the trace."""
        return []
