import { runProgram, TOOLKIT_COMMANDS, TOOLKIT_STREAMS } from "../../cli/program.js";
import { tokenCommand } from "../../cli/token.js";
import { ACCESS_RULES } from "../access.js";
import { addCustomersCommand } from "../customer-files/command.js";
import { addDatabaseCommand } from "./database.js";
import { addDemoCommand } from "./demo.js";
import { addQueueCommand } from "./queue.js";
import { addServeCommand } from "./serve.js";

void runProgram(
  [
    addServeCommand,
    ...TOOLKIT_COMMANDS,
    addCustomersCommand,
    addQueueCommand,
    addDatabaseCommand,
    tokenCommand(Object.values(ACCESS_RULES).flat()),
    addDemoCommand,
  ],
  [...TOOLKIT_STREAMS, "customers export", "queue receive", "queue dead-letters", "queue audit"],
);
