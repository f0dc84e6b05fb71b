"""Results as one HTML page, and as a folder of the same tables and figures."""
