"""Cancels calls to a grpc.testing.TestService, on one connection, and prints what came of them.

Messages are plain bytes, since it runs on two versions of grpcio that cannot share stubs.
"""

import argparse
import collections
import json
import os
import queue
import time

import grpc

SERVICE = "/grpc.testing.TestService/"
EMPTY = b""


def start_bystanders(channel):
    """Opens two unrelated calls, and returns a function that ends them and says how that went."""
    unary = channel.unary_unary(SERVICE + "EmptyCall").future(EMPTY)
    requests = queue.Queue()
    stream = channel.stream_stream(SERVICE + "HalfDuplexCall")(iter(requests.get, None))
    next(stream)

    def finish():
        requests.put(None)
        try:
            list(stream)
            unary.result()
        except grpc.RpcError as error:
            return f"{error.code().name}: {error.details()}"
        return "OK"

    return finish


def cancel_upload(channel, settings):
    for _ in range(settings.calls):
        requests = queue.Queue()
        requests.put(EMPTY)
        call = channel.stream_unary(SERVICE + "StreamingInputCall").future(iter(requests.get, None))
        call.initial_metadata()
        call.cancel()
        requests.put(None)
        yield call.code().name


def cancel_queued(channel, settings):
    download = channel.unary_stream(SERVICE + "StreamingOutputCall")
    calls = [download(EMPTY) for _ in range(settings.calls)]
    calls[0].initial_metadata()
    for call in calls:
        call.cancel()
    yield from (call.code().name for call in calls)
    yield call_again(channel)


def expire_queued(channel, settings):
    download = channel.unary_stream(SERVICE + "StreamingOutputCall")
    deadline = time.monotonic() + 1
    calls = [download(EMPTY, timeout=deadline - time.monotonic()) for _ in range(settings.calls)]
    yield from (call.code().name for call in calls)
    yield call_again(channel)


def call_again(channel):
    """Takes a stream id after those of the abandoned calls."""
    return channel.unary_unary(SERVICE + "UnaryCall").future(EMPTY, timeout=30).code().name


def main():
    scenarios = {"cancel-upload": cancel_upload, "cancel-queued": cancel_queued, "expire-queued": expire_queued}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, required=True)
    parser.add_argument("address")
    parser.add_argument("scenario", choices=scenarios)
    settings = parser.parse_args()

    channel = grpc.insecure_channel(settings.address)
    finish_bystanders = start_bystanders(channel)
    calls = collections.Counter(scenarios[settings.scenario](channel, settings))
    print(json.dumps({"calls": calls, "bystanders": finish_bystanders()}), flush=True)
    # grpcio can wait for ever in closing a channel whose connection broke under cancelled calls.
    os._exit(0)


main()
