version: v2
plugins:
  - local: protoc-gen-ts_proto
    out: gen
    strategy: all
    opt:
      - outputServices=generic-definitions
      - forceLong=bigint # the default throws above 2^53
      - useDate=false # a Date would drop nanoseconds
      - outputTypeAnnotations=static-only # lets a message be an error's detail
      - importSuffix=.js
