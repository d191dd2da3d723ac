"""Figures, drawn from stored tables alone."""
