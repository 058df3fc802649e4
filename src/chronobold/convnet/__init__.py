"""The 3D convolutional network. Every module here but `batches` imports PyTorch."""
