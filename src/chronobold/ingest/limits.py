"""The largest inputs that are accepted. Anything above is taken for a damaged or wrong file."""

MAX_VOXELS = 512**3
MAX_SCANS = 100_000
MAX_IMAGE_VALUES = 2**34
MAX_EVENTS = 50_000
MAX_CLASSES = 1_000
MIN_TR_S = 0.02
MAX_TR_S = 60.0
