"""The three problem kinds as pydantic models: the wire format, and its stored form."""
