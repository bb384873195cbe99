"""Runs protoc on each file that is named, by itself. It leaves FILE.binpb if protoc takes it, and FILE.log with what it said."""

import os
import sys
from importlib import resources

from grpc_tools import protoc

folder, *names = sys.argv[1:]
built_in = resources.files("grpc_tools") / "_proto"
os.chdir(folder)
for name in names:
    # Forking is far quicker than starting Python, and a file that makes protoc abort ends only the child.
    if os.fork() == 0:
        os.dup2(os.open(f"{name}.log", os.O_WRONLY | os.O_CREAT), 2)
        flags = ["-I.", f"-I{built_in}", "--include_source_info", "--retain_options", f"-o{name}.binpb"]
        os._exit(protoc.main(["protoc", *flags, name]))
    os.wait()
