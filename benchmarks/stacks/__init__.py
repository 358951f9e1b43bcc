"""Blind restoring of z-stacks: a sweep of simulated ones, the rivals, and what the learning costs."""
