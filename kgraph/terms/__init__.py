"""Explicit features that stand beside a kernel: variables, their shapes, and products of those."""
