"""The direct route: executors read Parquet files with pyarrow, and no row enters the JVM."""
