"""The hardware side of pymeasure_omega. It is run from a checkout, and is not installed."""
