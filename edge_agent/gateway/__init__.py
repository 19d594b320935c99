"""The agent's edges: all input and output. Nothing in this package is a public interface."""
