"""What to run, where to run it, and how to carry on after an interruption.

A `_definition` becomes a `_plan` of cells, which a `_pool` of workers runs into a `_store`.
Start with `_drive.run_sweep`.
"""
