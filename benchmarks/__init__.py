"""Speed, measured beside a peer in the same run. Each module runs as `python -m benchmarks.NAME`."""
