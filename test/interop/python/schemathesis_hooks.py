"""Teaches schemathesis lines of JSON, and has it ask for a stream in both of its forms."""

import itertools
import json

import schemathesis

LINES = "application/x-ndjson"
forms = itertools.cycle([LINES, "text/event-stream"])


@schemathesis.serializer(LINES)
def two_lines(_context, value):
    return f"{json.dumps(value)}\n".encode() * 2


@schemathesis.deserializer(LINES)
def first_line(_context, response):
    return json.loads(response.content.split(b"\n")[0])


@schemathesis.hook
def before_call(_context, case, kwargs):
    if case.path.endswith(":watch"):
        case.headers["accept"] = next(forms)
