"""Who sends how much to whom, and when: the trace, generators, readers and writers.

Start with `_trace.Trace`. `_load` turns a SPEC into one.
"""
