"""Figures, drawn from stored tables alone.

Start with `_draw`, which lays out `_panels`. `_catalogue` has the figures that need no asking.
"""
