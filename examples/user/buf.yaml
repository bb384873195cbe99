version: v2
modules:
  - path: protos
