"""Traces: the model, generators and readers. Private."""
