import { Firestore } from "@google-cloud/firestore";
import { PubSub } from "@google-cloud/pubsub";
import { Spanner } from "@google-cloud/spanner";
import { main } from "./google.cjs";

await main({ PubSub, Firestore, Spanner }, process.argv[2] && (await import(process.argv[2])));
