"""Non-negative deconvolution on a grid finer than the camera's."""
