"""The forward pass, which yields an estimate with its influence, bias and degrees of freedom."""
