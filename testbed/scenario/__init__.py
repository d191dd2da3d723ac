"""One run: resolve what was asked, prepare the job, choose a back end, and record the result.

Start with `_run.run_scenario`, which takes those steps in order.
"""
