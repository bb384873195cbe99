export { memoryChannel } from "./testing/memory-channel.js";
export { type Mock, mock } from "./testing/mock.js";
export { startService } from "./testing/start-service.js";
