"""Our detectors beside those of alibi-detect, river and changepoint-online."""
