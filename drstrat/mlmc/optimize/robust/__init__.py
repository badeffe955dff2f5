"""Designs whose goals hold under the worst input law, estimated by any backend."""
