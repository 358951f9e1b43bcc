name: napari-blind-decon
display_name: napari-blind-decon
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-blind-decon.dock
      title: Blind deconvolution
      python_name: napari_blind_decon.gui.dock:Dock
    - id: napari-blind-decon.queue
      title: Queue of movies
      python_name: napari_blind_decon.gui.queue:QueueWidget
    - id: napari-blind-decon.measure
      title: Measure and figure
      python_name: napari_blind_decon.gui.measure:MeasureWidget
    - id: napari-blind-decon.compare
      title: Compare and track PSFs
      python_name: napari_blind_decon.gui.compare:CompareWidget
    - id: napari-blind-decon.reader
      title: Open a movie without loading it into memory
      python_name: napari_blind_decon.gui.reader:get_reader
    - id: napari-blind-decon.write_image
      title: Save an image or frames with the pixel size
      python_name: napari_blind_decon.gui.writer:write_image_layer
    - id: napari-blind-decon.write_table
      title: Save the table of localisations
      python_name: napari_blind_decon.gui.writer:write_points_layer
    - id: napari-blind-decon.camera_sample
      title: Simulate a camera movie of filaments
      python_name: napari_blind_decon.gui.samples:camera_sample
    - id: napari-blind-decon.live_sample
      title: Simulate a camera that is filming
      python_name: napari_blind_decon.gui.samples:live_sample
    - id: napari-blind-decon.depth_sample
      title: Simulate a movie through a cylindrical lens
      python_name: napari_blind_decon.gui.samples:depth_sample
    - id: napari-blind-decon.helix_sample
      title: Simulate a movie through a double-helix mask
      python_name: napari_blind_decon.gui.samples:helix_sample
    - id: napari-blind-decon.dyes_sample
      title: Simulate two dyes on a split camera
      python_name: napari_blind_decon.gui.samples:dyes_sample
    - id: napari-blind-decon.stack_sample
      title: Simulate a widefield z-stack
      python_name: napari_blind_decon.gui.samples:stack_sample
    - id: napari-blind-decon.paper_sample
      title: Simulate the paper's microscopy experiment
      python_name: napari_blind_decon.gui.samples:paper_sample
  widgets:
    - command: napari-blind-decon.dock
      display_name: Blind deconvolution
    - command: napari-blind-decon.queue
      display_name: Queue of movies
    - command: napari-blind-decon.measure
      display_name: Measure and figure
    - command: napari-blind-decon.compare
      display_name: Compare and track PSFs
  readers:
    - command: napari-blind-decon.reader
      accepts_directories: true
      filename_patterns: ["*.tif", "*.tiff", "*.TIF", "*.TIFF", "*.btf", "*.tf8", "*.stk", "*.nd2", "*.czi", "*.lif", "*.sif", "*.SIF", "*.dax", "*.raw", "*.spe", "*.SPE", "*report.json"]
  writers:
    - command: napari-blind-decon.write_image
      display_name: calibrated TIFF
      layer_types: [image]
      filename_extensions: [.tif, .tiff, .ome.tif, .ome.tiff]
    - command: napari-blind-decon.write_table
      display_name: table of localisations
      layer_types: [points]
      filename_extensions: [.csv]
  sample_data:
    - command: napari-blind-decon.camera_sample
      key: filaments
      display_name: Blinking filaments (camera movie)
    - command: napari-blind-decon.live_sample
      key: live
      display_name: Simulated camera (to follow)
    - command: napari-blind-decon.depth_sample
      key: depth
      display_name: Filaments in 3D (cylindrical lens)
    - command: napari-blind-decon.stack_sample
      key: stack
      display_name: A cell's z-stack (widefield)
    - command: napari-blind-decon.helix_sample
      key: helix
      display_name: Filaments in 3D (double helix)
    - command: napari-blind-decon.dyes_sample
      key: dyes
      display_name: Two dyes (split camera)
    - command: napari-blind-decon.paper_sample
      key: paper
      display_name: Sparse filaments (the paper's section VI-F)
