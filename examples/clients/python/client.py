"""Calls each Wirebeat service from Python.

From this folder:
    pip install -r requirements.txt
    mkdir -p gen && python -m grpc_tools.protoc -I ../../../protos --python_out=gen --grpc_python_out=gen ../../../protos/*/v1/*.proto
    PYTHONPATH=gen python client.py localhost:50051
"""

import queue
import sys
import uuid

import grpc
from customer.v1 import customer_pb2, customer_pb2_grpc
from echo.v1 import echo_pb2, echo_pb2_grpc
from heartbeat.v1 import heartbeat_pb2, heartbeat_pb2_grpc

# The contract's package has the name of a standard module, so that module is told where to find it.
queue.__path__ = ["gen/queue"]
from queue.v1 import queue_pb2, queue_pb2_grpc

with grpc.insecure_channel(sys.argv[1]) as channel:
    echo = echo_pb2_grpc.EchoServiceStub(channel)
    words = (echo_pb2.EchoStreamRequest(message=word) for word in ["one", "two"])
    print("echo:", *(reply.message for reply in echo.EchoStream(words, timeout=5)))

    devices = heartbeat_pb2_grpc.HeartbeatServiceStub(channel)
    devices.Beat(heartbeat_pb2.BeatRequest(device_id="pump-1", labels={"site": "north"}), timeout=5)
    device = devices.GetDevice(heartbeat_pb2.GetDeviceRequest(device_id="pump-1"), timeout=5).device
    print("device:", device.device_id, device.labels["site"], "online" if device.online else "offline")

    queues = queue_pb2_grpc.QueueServiceStub(channel)
    queues.Send(queue_pb2.SendRequest(queue="jobs", messages=[queue_pb2.Message(body=b"hello")]), timeout=5)
    [job] = queues.Receive(queue_pb2.ReceiveRequest(queue="jobs"), timeout=5).messages
    queues.Ack(queue_pb2.AckRequest(queue="jobs", receipts=[job.receipt]), timeout=5)
    print("queue:", job.body.decode())

    customers = customer_pb2_grpc.CustomerServiceStub(channel)
    ada = customer_pb2.Customer(first_name="Ada", email=f"{uuid.uuid4()}@example.com")
    print("customer:", customers.CreateCustomer(customer_pb2.CreateCustomerRequest(customer=ada), timeout=5).message)
    try:
        customers.CreateCustomer(customer_pb2.CreateCustomerRequest(), timeout=5)
    except grpc.RpcError as error:
        print("refused:", error.details())
