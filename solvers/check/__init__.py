"""The evidence behind every claim: residuals of a point, bounds from multipliers, and certificates."""
