"""What each link is regressed on, and how it is read. `kgraph.planning.links` declares the links."""
