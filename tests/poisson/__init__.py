"""A toy family, as the worked example of docs/architecture.md: Poisson regression of counts."""
