version: v2
modules:
  - path: protos
    lint:
      use: [STANDARD, COMMENTS]
  # The standard health, reflection and error messages. Their names are fixed by gRPC, not by buf's style.
  - path: standard-protos
    lint:
      use: [MINIMAL]
breaking:
  use: [FILE]
