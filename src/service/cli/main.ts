import { runProgram, TOOLKIT_COMMANDS, TOOLKIT_STREAMS } from "../../cli/program.js";
import { addCustomersCommand } from "../customer-files/command.js";
import { addDatabaseCommand } from "./database.js";
import { addDemoCommand } from "./demo.js";
import { addQueueCommand } from "./queue.js";
import { addServeCommand } from "./serve.js";
import { addTokenCommand } from "./token.js";

void runProgram(
  [
    addServeCommand,
    ...TOOLKIT_COMMANDS,
    addCustomersCommand,
    addQueueCommand,
    addDatabaseCommand,
    addTokenCommand,
    addDemoCommand,
  ],
  [...TOOLKIT_STREAMS, "customers export", "queue receive", "queue dead-letters", "queue audit"],
);
