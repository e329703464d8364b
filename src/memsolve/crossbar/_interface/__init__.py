"""What every memory is to its users: products, counters and a description of itself."""
