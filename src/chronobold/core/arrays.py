"""Arrays and rows, and how much of a study is held at once. Docstrings give the shapes."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
#: A row of a table, by column.
Row = dict[str, Any]
Rows = list[Row]

#: 512 MB of float32. Series with more values stay on disk, and are read when they are needed.
IN_MEMORY_VALUES = 2**27
