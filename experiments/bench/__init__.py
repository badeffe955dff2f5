"""Checks of the bench itself."""
