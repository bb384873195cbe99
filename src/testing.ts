export { memoryChannel } from "./testing/memory-channel.js";
export { type Mock, mock } from "./testing/mock.js";
