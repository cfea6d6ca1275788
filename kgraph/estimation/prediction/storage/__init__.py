"""A predictor as JSON records and numbers. Opening one builds only listed kinds, and runs no code."""
