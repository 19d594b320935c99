"""What each channel should read at this moment. What is left over is its residual."""
