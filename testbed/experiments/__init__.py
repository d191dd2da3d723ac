"""Scenarios, runs, sweeps and figures. Private."""
