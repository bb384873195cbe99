import { runProgram, TOOLKIT_COMMANDS } from "./program.js";
import { tokenCommand } from "./token.js";

void runProgram([...TOOLKIT_COMMANDS, tokenCommand()]);
