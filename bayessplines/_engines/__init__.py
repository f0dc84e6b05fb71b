"""Estimation for any likelihood and any layout of penalties."""
