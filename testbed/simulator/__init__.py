"""The flow-level simulator. Private."""
