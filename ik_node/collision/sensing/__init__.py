"""Point clouds as obstacles: a map of voxels for each sensor, which every frame updates."""
