"""The detectors of five papers, a file for each method. `parts` holds what they share."""
