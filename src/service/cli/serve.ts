import type { Command } from "commander";
import { addFlags, readSettings } from "../../flags/flag-table.js";
import type { Plan } from "../../run/plan.js";
import { serve } from "../../run/process.js";
import { hasProvider } from "../../run/security.js";
import { ACCESS_RULES } from "../access.js";
import { type ServeSettings, serveFlags } from "./serve-settings.js";

export function addServeCommand(program: Command): void {
  addFlags(program.command("serve"), serveFlags)
    .description("run the Wirebeat services")
    .addHelpText("after", "\nEach flag is also an environment variable, such as WIREBEAT_DEVICE_TTL. The flag wins.")
    .action((flags: Record<string, unknown>) => serve(planOf(readSettings(serveFlags, flags))));
}

/** The services and the heartbeat port load when they start, so that the other commands start without them. */
export function planOf(settings: ServeSettings): Plan {
  return {
    name: "wirebeat",
    title: "Wirebeat",
    settings,
    options: { rules: hasProvider(settings) ? ACCESS_RULES : undefined },
    start: async (server, context) => (await import("./node.js")).startNode(server, settings, context),
    ports: [
      {
        label: "Heartbeat",
        key: "heartbeatAddress",
        flag: "--heartbeat-listen",
        address: settings.heartbeatListen,
        async listen(server, address) {
          const { createHeartbeatEngine } = await import("../heartbeat-port/engine.js");
          return server.attach(address, createHeartbeatEngine(server.dispatch, server), "calls");
        },
      },
    ],
    example: { tool: "grpcurl", method: "echo.v1.EchoService/Echo", json: '{"message":"hi"}' },
    overdue: "the database did not take the last writes within --drain-timeout",
  };
}
