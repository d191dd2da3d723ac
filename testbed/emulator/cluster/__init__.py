"""One emulated network on several machines, after MaxiNet (Wette et al., IFIP Networking 2014).

Each worker has a site in a sandbox of its own. `_worker` and `_calls` run on the workers, and the
rest in the user's process. Start with `_cluster`.
"""
