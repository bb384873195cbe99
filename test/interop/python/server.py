"""Serves grpc.testing.TestService with grpcio's default settings, and prints its address."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import messages_pb2 as messages

HEADER_KEY = "x-grpc-test-echo-initial"
TRAILER_KEY = "x-grpc-test-echo-trailing-bin"


def echo_metadata(context):
    metadata = dict(context.invocation_metadata())
    if HEADER_KEY in metadata:
        context.send_initial_metadata([(HEADER_KEY, metadata[HEADER_KEY])])
    if TRAILER_KEY in metadata:
        context.set_trailing_metadata([(TRAILER_KEY, metadata[TRAILER_KEY])])


def fail_if_asked(request, context):
    asked = request.response_status
    if asked.code:
        context.abort(next(code for code in grpc.StatusCode if code.value[0] == asked.code), asked.message)


def unary(request, context):
    echo_metadata(context)
    fail_if_asked(request, context)
    return messages.SimpleResponse(payload={"body": bytes(request.response_size)})


def upload(requests, _):
    size = sum(len(request.payload.body) for request in requests)
    return messages.StreamingInputCallResponse(aggregated_payload_size=size)


def converse(requests, context):
    echo_metadata(context)
    for request in requests:
        fail_if_asked(request, context)
        for wanted in request.response_parameters:
            yield messages.StreamingOutputCallResponse(payload={"body": bytes(wanted.size)})


def download(request, context):
    return converse([request], context)


def method(kind, handler, request_type):
    return kind(handler, request_type.FromString, lambda response: response.SerializeToString())


METHODS = {
    "EmptyCall": grpc.unary_unary_rpc_method_handler(lambda request, context: b""),
    "UnaryCall": method(grpc.unary_unary_rpc_method_handler, unary, messages.SimpleRequest),
    "StreamingInputCall": method(grpc.stream_unary_rpc_method_handler, upload, messages.StreamingInputCallRequest),
    "StreamingOutputCall": method(grpc.unary_stream_rpc_method_handler, download, messages.StreamingOutputCallRequest),
    "FullDuplexCall": method(grpc.stream_stream_rpc_method_handler, converse, messages.StreamingOutputCallRequest),
}

service = grpc.method_handlers_generic_handler("grpc.testing.TestService", METHODS)
server = grpc.server(ThreadPoolExecutor(8), handlers=[service])
port = server.add_insecure_port("127.0.0.1:0")
server.start()
print(f"listening on 127.0.0.1:{port}", flush=True)
server.wait_for_termination()
