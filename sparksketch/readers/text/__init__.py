"""CSV, JSON and plain text: their encodings, layouts and records."""
