"""Choosing the terms that explain a target, from sums over its rows."""
