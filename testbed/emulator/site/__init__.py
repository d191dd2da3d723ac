"""Everything inside the sandbox: switches, hosts, links, the replayer and the collector.

A site knows no scheme. Start with `_main`, the sandbox's first process.
"""
