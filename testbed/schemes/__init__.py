"""The built-in schemes. Private: choose one by name."""
