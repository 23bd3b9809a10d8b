"""What every sketch shares: keys, weights, hashing, bytes and errors."""
