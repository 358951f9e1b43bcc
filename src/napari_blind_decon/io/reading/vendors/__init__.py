"""The microscope makers' formats that hold several movies, through the libraries of the extra "formats"."""
