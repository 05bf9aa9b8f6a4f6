"""The interior-point method's kernels: factors and vector passes over blocks side by side."""
