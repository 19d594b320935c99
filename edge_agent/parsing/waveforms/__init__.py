"""Turns samples into features before anything else sees them, so that no sample is ever kept."""
