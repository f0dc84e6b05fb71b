"""The studies behind the figures in the manual."""
