"""A response, noise regressors and shrinkage for each voxel, as in GLMsingle."""
