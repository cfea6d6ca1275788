"""The last stage: rows with their units and folds, samples of them, and sums over them."""
