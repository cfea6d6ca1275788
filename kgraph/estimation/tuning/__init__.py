"""Choosing each link's kernel, terms and prior."""
