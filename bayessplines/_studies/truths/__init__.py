"""The table of truths: each model, under each feature of a design, is asked for every quantity.

A row's simulator returns data and an oracle. The oracle has the methods of the fit, but works
from the true curves by plain sums on a fine grid, and shares no code with the likelihoods. So one
function, such as ``lambda f: f.survival(times, people)``, gives both an estimate and its truth.
"""
