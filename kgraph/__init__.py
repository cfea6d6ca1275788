"""Causal inference when outcomes are missing."""
