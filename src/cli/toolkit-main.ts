import { runProgram, TOOLKIT_COMMANDS } from "./program.js";

void runProgram(TOOLKIT_COMMANDS);
