"""Private: noise, drift and confidence intervals. No I/O."""
