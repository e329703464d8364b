"""The digital methods that the memory has to beat, one kind to a file."""
