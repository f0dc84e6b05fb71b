"""The regression models: each joins a design to a likelihood and defines its quantities."""
