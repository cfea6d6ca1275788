"""Where the data do not support an estimate."""
