"""Models of how regions drive each other from one scan to the next."""
