"""Processes that parse, vet and render for the API, so that its event loop never does."""
