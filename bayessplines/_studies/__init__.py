"""The runner of simulation studies, and the studies behind the figures in the manual."""
