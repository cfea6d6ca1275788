"""One self-contained HTML page about an analysis. Jinja and matplotlib are loaded only to write it."""
