"""The run folder and its metrics. Private."""
