"""The running agent: its main loop, its streams and its worker."""
