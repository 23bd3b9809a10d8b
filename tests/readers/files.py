import pyarrow as pa
import pyarrow.parquet as pq


def write(path, row_group_size=None, options=None, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, row_group_size=row_group_size, **options or {})
    return str(path)
