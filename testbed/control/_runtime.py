"""Runs a scheme for a back end: dispatches events, checks commands, explains failures."""

import gc
import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from testbed._errors import InputError, RunError
from testbed.control import _commands as commands
from testbed.control import _events as events
from testbed.control._checks import Checker
from testbed.control._scheme import Scheme
from testbed.text._parameters import Parameters
from testbed.topology._model import Topology

_HANDLERS: dict[type, str] = {
    events.Start: "on_start",
    events.Tick: "on_timer",
    events.PacketIn: "on_packet_in",
    events.Elephant: "on_elephant",
    events.RuleExpired: "on_rule_expired",
    events.HostMoved: "on_host_moved",
}


def handles(scheme: type[Scheme], event: type) -> bool:
    """Whether the scheme listens to this kind of event, which a back end may otherwise skip."""
    return getattr(scheme, _HANDLERS[event]) is not getattr(Scheme, _HANDLERS[event])


@contextmanager
def _no_collection() -> Iterator[None]:
    """A large network's first rules are millions of objects, which the collector would rescan."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Runtime:
    """One life of a controller. A restart is a new `Runtime`, with the same seed."""

    def __init__(
        self, scheme: type[Scheme], params: Parameters, topology: Topology, seed: int
    ) -> None:
        self._name = scheme.__name__
        self._checker = Checker(topology)
        try:
            self._scheme = scheme(topology, params, np.random.default_rng([seed, *b"scheme"]))
        except Exception as error:
            raise self._blame("__init__", error) from error

    def handle(self, event: events.Event) -> list[commands.Command]:
        """`answer`, for a back end that takes one rule or one group at a time."""
        return [one for command in self.answer(event) for one in self._checker.singles(command)]

    def answer(self, event: events.Event) -> list[commands.Command | commands.Batch]:
        """The scheme's answer, checked. Raises `RunError` if the scheme fails or talks nonsense."""
        handler = _HANDLERS[type(event)]
        try:
            if type(event) is events.Start:
                with _no_collection():
                    answer = list(self._scheme.on_start(event) or ())
            else:
                answer = list(getattr(self._scheme, handler)(event) or ())
        except Exception as error:
            raise self._blame(handler, error) from error
        for command in answer:
            try:
                self._checker.check(command)
            except (ValueError, TypeError, AttributeError) as error:
                raise RunError(f"{self._name}.{handler} gave {command!r}: {error}") from None
        return answer

    def readings(self) -> dict[str, float]:
        try:
            readings = {str(name): float(value) for name, value in self._scheme.readings().items()}
        except Exception as error:
            raise self._blame("readings", error) from error
        return {name: value for name, value in readings.items() if math.isfinite(value)}

    def _blame(self, handler: str, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return InputError(str(error))
        place = traceback.extract_tb(error.__traceback__)[-1]
        return RunError(
            f"{self._name}.{handler} raised {type(error).__name__}: {error} "
            f"({place.filename}, line {place.lineno})"
        )
