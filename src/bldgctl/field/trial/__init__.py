"""A switchback trial: the draw, and the estimate of what the policy saved."""
