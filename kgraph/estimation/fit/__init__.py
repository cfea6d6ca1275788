"""The first stage: each link's terms, kernel and ridge fit, from the outcome back."""
