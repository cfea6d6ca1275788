"""The third stage: from the influence of each row to one covariance."""
