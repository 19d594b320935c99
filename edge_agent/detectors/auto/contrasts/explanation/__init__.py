"""Says what an alarm was about, and later whether the channels are back."""
