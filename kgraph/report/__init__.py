"""One self-contained HTML page about an analysis. Jinja and matplotlib are loaded only to write it."""

from kgraph.report.writing import write_report

__all__ = ["write_report"]
