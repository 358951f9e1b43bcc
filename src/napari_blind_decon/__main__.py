"""`python -m napari_blind_decon` is `blind-decon`."""

from .cli import main

main(prog_name="blind-decon")
