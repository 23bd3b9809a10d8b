"""Where rows come from. `opening` chooses the source, and each source is a `Scan`."""
