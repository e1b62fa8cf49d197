"""One module a command. Each has `run(study)`, which returns an `Output` and prints nothing."""
