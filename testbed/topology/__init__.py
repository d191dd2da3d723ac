"""The network as a description: graph model, builders and readers. Private."""
