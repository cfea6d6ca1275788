"""Solving and tuning kernel ridge problems from sums over blocks of rows."""
