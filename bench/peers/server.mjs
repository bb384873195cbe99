import { servers } from "./echo.mjs";

console.log(`127.0.0.1:${await servers[process.argv[2]]()}`);
