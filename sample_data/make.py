"""Write the sample movie and its true PSF: python sample_data/make.py"""

from pathlib import Path

import tifffile

from napari_blind_decon.saving.tiffs import write_image
from napari_blind_decon.simulate import SAMPLE, simulate

folder, truth, pixel_nm = Path(__file__).parent, simulate(SAMPLE), SAMPLE.optics.pixel_nm
metadata = {"axes": "TYX", "unit": "um"}
tifffile.imwrite(
    folder / "filaments.tif", truth.movie, imagej=True, resolution=(1000 / pixel_nm,) * 2, metadata=metadata
)
write_image(folder / "filaments_psf.tif", truth.psf, pixel_nm)
