"""Write the sample movies, and the flat one's true PSF: python sample_data/make.py"""

from dataclasses import replace
from pathlib import Path

import tifffile

from napari_blind_decon.io.saving.tiffs import write_image
from napari_blind_decon.simulate import SAMPLE, SAMPLE_3D, simulate

folder, truth, pixel_nm = Path(__file__).parent, simulate(SAMPLE), SAMPLE.optics.pixel_nm
options = {"imagej": True, "resolution": (1000 / pixel_nm,) * 2, "metadata": {"axes": "TYX", "unit": "um"}}
tifffile.imwrite(folder / "filaments.tif", truth.movie, **options)
tifffile.imwrite(folder / "cylinder.tif", simulate(replace(SAMPLE_3D, frames=150)).movie, compression="zlib", **options)
write_image(folder / "filaments_psf.tif", truth.psf, pixel_nm)
