"""What each kind of table says about its files: plain Parquet, Delta and Iceberg."""
