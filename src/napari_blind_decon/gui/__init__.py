"""The napari dock and contributions. Nothing else imports Qt, magicgui or napari."""
