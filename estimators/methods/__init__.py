"""One estimator to a file. Each turns a model into columns and a function of their means."""
