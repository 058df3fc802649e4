"""Choosing or combining voxels inside each fold."""
