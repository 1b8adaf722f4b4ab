"""Private: plans and the service that runs them."""
