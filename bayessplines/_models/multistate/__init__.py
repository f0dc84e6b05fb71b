"""Moving between states, by hazards that were fitted one at a time."""
