"""The internal block problem: lowering a spec to it, and mapping results back."""
