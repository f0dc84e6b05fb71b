"""Log-likelihoods with their derivatives. They know columns, never splines."""
