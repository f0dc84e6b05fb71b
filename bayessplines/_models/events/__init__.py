"""What the models of event times share: follow-up, and checks against it."""
