import { WirebeatServer } from "wirebeat/nest";
import { main } from "./nest.cjs";

await main(WirebeatServer);
