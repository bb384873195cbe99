import * as grpc from "@grpc/grpc-js";
import { main } from "./traced.cjs";

await main(grpc);
