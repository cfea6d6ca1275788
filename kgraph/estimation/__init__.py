"""Running a plan's steps: tuning, fitting, composing the fits into estimates, and their uncertainty."""
