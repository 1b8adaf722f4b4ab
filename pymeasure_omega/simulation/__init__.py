"""Private: clock noise, and software twins that speak each instrument's protocol."""
