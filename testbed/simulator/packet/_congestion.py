"""Congestion control: how the window grows, and how far it falls. Both count in segments.

To add one, name it in `NAMES`, give it a branch in the functions that it changes, and keep its
state at the end of `_state.Connection`.
"""

from testbed.simulator.packet._state import Connection, World

NAMES = ("reno", "dctcp")
RENO, DCTCP = range(len(NAMES))
USES_ECN = (DCTCP,)

_ALPHA_ONE = 1024  # DCTCP's alpha is a fixed-point number, as in tcp_dctcp.c
_GAIN_SHIFT = 4  # g = 1/16


def start_control(c: Connection) -> None:
    c.alpha = _ALPHA_ONE
    c.alpha_until = c.alpha_delivered = c.alpha_marked = 0


def observe_ack(w: World, c: Connection, delivered: int, marked: bool) -> None:
    """Called for every acknowledgement, with the segments that it reports."""
    if w.congestion_control == DCTCP:
        _estimate_alpha(c, delivered, marked)


def grow(c: Connection, delivered: int) -> None:
    """Slow start and congestion avoidance (RFC 5681), while the window is what holds it back."""
    if not (c.cwnd_limited or c.cwnd < min(c.ssthresh, 2 * c.most_out)):  # tcp_is_cwnd_limited
        return
    if c.cwnd < c.ssthresh:
        step = min(delivered, c.ssthresh - c.cwnd)
        c.cwnd += step
        delivered -= step
    c.credit += delivered
    if c.credit >= c.cwnd:
        step = c.credit // c.cwnd
        c.credit -= step * c.cwnd
        c.cwnd += step


def threshold_after_loss(c: Connection) -> int:
    """Half, for DCTCP too (RFC 8257, 3.5)."""
    return max(c.cwnd // 2, 2)


def threshold_after_mark(w: World, c: Connection) -> int:
    if w.congestion_control == DCTCP:  # RFC 8257, 3.3
        return max(c.cwnd - c.cwnd * c.alpha // (2 * _ALPHA_ONE), 2)
    return threshold_after_loss(c)


def _estimate_alpha(c: Connection, delivered: int, marked: bool) -> None:
    """RFC 8257, 3.3: a moving average of the share that is marked, taken once a window."""
    c.alpha_delivered += delivered
    c.alpha_marked += delivered if marked else 0
    if c.unacked >= c.alpha_until:
        c.alpha -= c.alpha >> _GAIN_SHIFT or c.alpha  # so that it can reach 0
        gain = c.alpha_marked * (_ALPHA_ONE >> _GAIN_SHIFT) // max(c.alpha_delivered, 1)
        c.alpha = min(c.alpha + gain, _ALPHA_ONE)
        c.alpha_until, c.alpha_delivered, c.alpha_marked = c.unsent, 0, 0
