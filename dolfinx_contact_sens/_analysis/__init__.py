"""One run of a model through its listed times."""
