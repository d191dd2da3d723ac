"""Many runs: `sweep` makes them, `analysis` turns them into tables, and `figures` draws those.

The modules beside them put these to use: the Python functions, the report, the results page and
the comparison of two back ends. Start with `sweep._drive.run_sweep`.
"""
