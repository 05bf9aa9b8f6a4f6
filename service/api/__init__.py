"""The HTTP API: a thin router per resource."""
