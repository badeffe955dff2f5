"""Estimates from runs that are already made: for the planned question, or for a new one."""
