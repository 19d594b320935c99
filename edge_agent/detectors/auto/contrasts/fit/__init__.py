"""What runs only when a recording is fitted."""
