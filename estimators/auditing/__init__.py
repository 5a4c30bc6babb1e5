"""Checks on whether a method is right for a model, which need no exact answer."""
