"""Answers for new rows: a chain's first link, kept with the error of its coefficients."""
