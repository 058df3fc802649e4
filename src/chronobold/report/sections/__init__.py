"""The report's sections. Each module has a function `section(results)`."""
