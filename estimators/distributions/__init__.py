"""The laws that a model can draw from."""
