import { defineService, field, message, rpc } from "wirebeat";

const Chunk = message("Chunk", { data: field.bytes(1) });
const FileId = message("FileId", { id: field.string(1) });
const callbacks = { progress: rpc.notify(2, message("Progress", { bytes: field.uint64(1) })) };

export const FileService = defineService("files.v1.FileService", {
  upload: rpc.clientStream(Chunk, FileId, { callbacks }),
  download: rpc.serverStream(FileId, Chunk, { callbacks }),
});
