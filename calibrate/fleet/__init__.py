"""Many streams at once: fitting their recordings, and sending bundles to their gateways."""
