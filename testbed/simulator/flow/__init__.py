"""The flow engine: bursts of slow start, and max-min shares for the flows that last.

Start with `_kernel`, the event loop.
"""
