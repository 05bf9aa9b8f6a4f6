"""The typed requests and responses of the API."""
