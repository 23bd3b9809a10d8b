"""What a local Spark's JVM and its workers have open."""

from contextlib import contextmanager, suppress

import psutil

from sparksketch.spark.internals.jvm import jvm_of
from tests.processes import wait_until


def _jvm_process():
    from pyspark import SparkContext

    name = SparkContext._jvm.org.apache.spark.util.Utils.getProcessName()  # pid@host
    return psutil.Process(int(name.partition("@")[0]))


def listening():
    """The JVM's addresses."""
    return {c.laddr for c in _jvm_process().net_connections() if c.status == psutil.CONN_LISTEN}


def listening_ports():
    return {address.port for address in listening()}


def python_workers():
    return _jvm_process().children(recursive=True)


def peers_of(worker):
    """The ports to which it is connected."""
    with suppress(psutil.NoSuchProcess):
        return {c.raddr.port for c in worker.net_connections() if c.raddr}
    return set()


def server_threads(spark):
    jvm = jvm_of(spark)
    threads = jvm.named("java.lang.Thread").getAllStackTraces().keySet()
    return [name for name in jvm.fetch(jvm.each(threads, "getName")) if "sparksketch" in name]


def _left_open(spark, ports):
    left = server_threads(spark)
    left += [file.path for file in _jvm_process().open_files() if ".parquet" in file.path]
    left += listening_ports() - ports
    for worker in python_workers():
        with suppress(psutil.NoSuchProcess):
            sockets = worker.net_connections()
            left += [c for c in sockets if c.raddr and c.status != psutil.CONN_ESTABLISHED]
    return left


@contextmanager
def leaving_nothing_open(spark):
    """Soon after the block, no server's thread, socket or file remains."""
    ports = listening_ports()
    yield
    wait_until(lambda: not _left_open(spark, ports), "threads, sockets and files to close")
