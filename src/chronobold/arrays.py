"""The array type, whose shapes docstrings give, and how much of a study is held at once."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: 512 MB of float32. Series with more values stay on disk, and are read when they are needed.
IN_MEMORY_VALUES = 2**27
