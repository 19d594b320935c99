"""The five papers' tables, measured again with the detectors that the agent runs."""
