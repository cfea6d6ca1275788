"""Pictures of graphs and of results. Matplotlib is loaded only to draw."""
