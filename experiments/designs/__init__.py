"""Measurements of robust designs."""
