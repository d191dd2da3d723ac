"""One emulated network on several machines, after MaxiNet (Wette et al., IFIP Networking 2014)."""
