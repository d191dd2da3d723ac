"""The packet engine: every packet, over cut-through links, with a model of Linux's TCP.

Start with `_kernel`, the event loop. `_links` and `_switching` move packets; `_hosts` takes them
in, and hands acknowledgements to `_acks`. A TCP rule names its source: an RFC, or a function of
Linux 6.12 under net/ipv4.
"""
