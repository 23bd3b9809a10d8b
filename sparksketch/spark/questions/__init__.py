"""A module for each public question. They ask a `Scan` what it can do, never what it is."""
