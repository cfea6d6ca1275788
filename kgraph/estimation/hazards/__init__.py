"""Hazards of the event, of competing events and of censoring, and the outcomes that they complete."""
