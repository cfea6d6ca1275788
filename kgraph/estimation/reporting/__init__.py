"""From estimates to a labelled result, with its record and its warnings."""
