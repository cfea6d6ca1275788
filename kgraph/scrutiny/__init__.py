"""Questioning an analysis: tests of the graph, diagnostics of the fits, and bounds that relax assumptions."""
