"""Fitting blinks. Each has one place, a first and a last frame, and a brightness in each frame, in one or two views."""
