"""Quantities that are functions of the chains' means."""
