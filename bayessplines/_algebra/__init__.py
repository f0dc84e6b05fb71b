"""Array structures shared by designs, likelihoods and engines."""
