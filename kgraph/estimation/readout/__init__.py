"""The second stage: weights go forward through the links, and give the estimate."""
