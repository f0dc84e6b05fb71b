"""All that knows PyMC, PyTensor or ArviZ, but for each family's observed variable."""
