"""Hadoop's mini cluster and Iceberg's own REST catalog, each in a JVM of its own, on loopback."""

from contextlib import contextmanager

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

from tests.conftest import JVM_OPTIONS
from tests.lakehouse import jars
from tests.lakehouse.store import HOST, KEY, SECRET

VENDED_TOKEN = "vended-t0ken"


@contextmanager
def _jvm(server, options=JVM_OPTIONS):
    port, token, process = launch_gateway(
        classpath=jars.class_path(server),
        javaopts=options.split(),
        die_on_exit=True,
        enable_auth=True,
        return_proc=True,
    )
    parameters = GatewayParameters(port=port, auth_token=token, auto_convert=True)
    gateway = JavaGateway(gateway_parameters=parameters)
    try:
        yield gateway
    finally:
        gateway.close()
        process.kill()
        process.wait()


@contextmanager
def hdfs(folder, options=JVM_OPTIONS):
    """A NameNode and a DataNode. It gives their `hdfs://host:port`."""
    with _jvm("hdfs", options) as gateway:
        hadoop = gateway.jvm.org.apache.hadoop
        settings = hadoop.conf.Configuration()
        builder = hadoop.hdfs.MiniDFSCluster.Builder(
            settings, gateway.jvm.java.io.File(str(folder))
        )
        yield f"hdfs://{HOST}:{builder.build().getNameNodePort()}"


@contextmanager
def rest_catalog(folder):
    """Its address. With each table it gives out the store's keys, and a token of its own."""
    properties = {
        "type": "hadoop",
        "warehouse": f"file:{folder}",
        "include-credentials": "true",
        "s3.access-key-id": KEY,
        "s3.secret-access-key": SECRET,
        "s3.session-token": VENDED_TOKEN,
    }
    with _jvm("rest") as gateway:
        jvm = gateway.jvm
        iceberg, jetty = jvm.org.apache.iceberg, jvm.org.eclipse.jetty

        def hidden(name, *arguments):
            """Its own launcher would listen on every interface, so we join the parts."""
            loader = jvm.java.lang.ClassLoader.getSystemClassLoader()
            [new] = loader.loadClass(f"org.apache.iceberg.rest.{name}").getDeclaredConstructors()
            new.setAccessible(True)
            return new.newInstance(jvm.java.util.ArrayList(list(arguments)).toArray())

        properties, hadoop = jvm.java.util.HashMap(properties), jvm.org.apache.hadoop.conf
        catalog = iceberg.CatalogUtil.buildIcebergCatalog("c", properties, hadoop.Configuration())
        context = hidden("RESTCatalogServer$CatalogContext", catalog, properties)
        servlet = iceberg.rest.RESTCatalogServlet(hidden("RESTServerCatalogAdapter", context))
        handler = jetty.servlet.ServletContextHandler()
        handler.addServlet(jetty.servlet.ServletHolder(servlet), "/*")
        server = jetty.server.Server(jvm.java.net.InetSocketAddress(HOST, 0))
        server.setHandler(handler)
        server.start()
        yield f"http://{HOST}:{server.getURI().getPort()}"
