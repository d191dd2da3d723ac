"""The network as a description: the graph model, builders, readers and writers.

Start with `_model.Topology`. `_load` turns a SPEC into one.
"""
