"""The laws of continuous inputs: independent marginals, conditional chains, and observed rows."""
