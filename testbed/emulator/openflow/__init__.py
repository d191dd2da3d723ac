"""A scheme as an OpenFlow controller. It runs in the user's process.

Start with `_controller`. `_pipeline` compiles commands to messages, and `_standalone` serves
switches that somebody else runs.
"""
