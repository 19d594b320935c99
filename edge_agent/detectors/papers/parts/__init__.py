"""What the papers' detectors share: settings, scaling, windows, kernels and thresholds."""
