version: v2
plugins:
  - local: [node, node_modules/ts-proto/protoc-gen-ts_proto]
    out: gen
    strategy: all
    opt:
      - outputServices=generic-definitions
      - forceLong=bigint # the default throws above 2^53
      - useDate=false # a Date would drop nanoseconds
      - outputTypeAnnotations=static-only # gives each codec the $type that error details need
      - outputJsonMethods=false
      - useExactTypes=false
      - exportCommonSymbols=false
      - annotateFilesWithVersion=false
      - importSuffix=.js
