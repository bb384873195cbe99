import { runService } from "wirebeat";
import { service } from "./service.js";

await runService(service);
