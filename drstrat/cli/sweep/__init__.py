"""Launching a sweep, and resuming one."""
