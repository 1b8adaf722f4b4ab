"""Private: blocks or stored runs into curves and traces, at any run length."""
