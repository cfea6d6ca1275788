"""The second stage: checking the cells, and deciding what kind of column they make."""
