"""Runs a container through the client that openapi-generator made. Usage: run.py SOCKET"""
import json
import socket
import sys

import openapi_client as engine
import urllib3


class UnixConnection(urllib3.connection.HTTPConnection):
    def connect(self):
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.connect(sys.argv[1])


class UnixPool(urllib3.HTTPConnectionPool):
    ConnectionCls = UnixConnection


client = engine.ApiClient()
client.rest_client.pool_manager.pool_classes_by_scheme = {"http": UnixPool}
containers, images, system = engine.ContainerApi(client), engine.ImageApi(client), engine.SystemApi(client)

# Streams come back as the names of files. This generator's code wants a body wherever an archive may be sent.
with open(images.image_create(from_image="busybox", tag="latest", body=b"")) as progress:
    pulled = json.loads(progress.readlines()[-1])["status"]

limits = engine.HostConfigInput(memory=2**32, binds=["data:/data"])
request = engine.ContainerCreateRequest(image="busybox", cmd=["sh", "-c", "echo hello; exit 3"], host_config=limits)
name = containers.container_create(request).id
containers.container_start(name)
code = containers.container_wait(name).status_code
with open(containers.container_logs(name, stdout=True), "rb") as frames:
    log = frames.read()[8:].decode()
memory = containers.container_inspect(name).host_config.memory

# The generated classes raise an error for a reply that lacks a required field or has an unknown enum value.
system.system_info()
system.system_version()
system.system_data_usage()
images.image_inspect("busybox")
images.image_history("busybox")
engine.NetworkApi(client).network_list()
engine.VolumeApi(client).volume_list()
containers.container_changes(name)
containers.container_stats(name, stream=False)

containers.container_delete(name)
try:
    containers.container_inspect(name)
except engine.ApiException as error:
    print(json.dumps({"pulled": pulled, "code": code, "log": log, "memory": memory, "afterwards": error.status}))
