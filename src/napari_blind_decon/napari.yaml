name: napari-blind-decon
display_name: Blind deconvolution
contributions: {}
