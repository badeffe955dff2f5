"""Sampling problems whose answers are known, for measuring a backend's error and its intervals' coverage."""
