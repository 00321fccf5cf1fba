version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/sgtdb/sgt
  - local: protoc-gen-go-grpc
    out: .
    opt: module=github.com/sgtdb/sgt
  - local: protoc-gen-go-vtproto
    out: .
    opt:
      - module=github.com/sgtdb/sgt
      - features=marshal+unmarshal_unsafe+size+clone+equal
