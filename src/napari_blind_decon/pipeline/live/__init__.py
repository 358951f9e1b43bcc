"""Following a movie while the camera writes it."""
