"""The REST service: API, store, workers and command line. Internal."""
