// The client as its users see it.
export type { Channel } from "./channel.js";
export { createClient } from "./client.js";
export type { Client } from "./client-type.js";
export { connect, createChannels, type NamedChannels } from "./connect.js";
export type { CallOptions, ChannelOptions } from "./options.js";
export type { CallPolicy } from "./policy.js";
export { resumeWatch } from "./resume.js";
