"""What both sides of the sandbox's wall need: messages, addresses and system calls.

Start with `_protocol`, which has all that the coordinator and a site say to each other.
"""
