"""The simulated back ends, and what their engines share: tables, rule walking and the driver.

Start with `_backend`, which keeps the controller's agenda and lets a compiled engine run between.
"""
