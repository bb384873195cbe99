// Uses Pub/Sub, Firestore and Spanner over TLS at 127.0.0.1:$PORT, and prints what they gave.
const { once } = require("node:events");
const { OAuth2Client } = require("google-auth-library");

const port = Number(process.env.PORT);

function settings(grpc) {
  // A token without an expiry is never refreshed.
  const authClient = new OAuth2Client();
  authClient.setCredentials({ access_token: "secret" });
  // A TLS server name cannot be an IP address.
  return { projectId: "p", authClient, "grpc.ssl_target_name_override": "localhost", ...(grpc && { grpc }) };
}

async function usePubSub(PubSub, grpc) {
  const pubsub = new PubSub({ ...settings(grpc), apiEndpoint: `127.0.0.1:${port}`, emulatorMode: false });
  const id = await pubsub.topic("news").publishMessage({ data: Buffer.from("hello") });
  const subscription = pubsub.subscription("reader", { streamingOptions: { maxStreams: 2 } });
  // It closes itself when it has no listener.
  subscription.on("message", (each) => each.ack());
  const [message] = await once(subscription, "message");
  const [receipt] = await once(subscription, "message");
  await subscription.close();
  const [exists] = await pubsub.topic("missing").exists();
  await pubsub.close();
  return { id, pulled: `${message.data}, ${receipt.data}`, exists };
}

async function useFirestore(Firestore, grpc) {
  const firestore = new Firestore({ ...settings(grpc), host: `127.0.0.1:${port}` });
  const ada = firestore.doc("people/ada");
  await ada.set({ born: 1815 });
  const read = (await ada.get()).data();
  const heard = await new Promise((resolve, reject) => {
    const stop = ada.onSnapshot((snapshot) => {
      stop();
      resolve(snapshot.data());
    }, reject);
  });
  await firestore.terminate();
  return { read, heard };
}

async function useSpanner(Spanner, grpc) {
  const spanner = new Spanner({ ...settings(grpc), apiEndpoint: "127.0.0.1", port, disableBuiltInMetrics: true });
  const database = spanner.instance("i").database("d");
  const rows = [];
  for await (const row of database.runStream("SELECT n FROM numbers")) rows.push(row.toJSON().n);
  // Enough at once for its pool to add channels.
  const refuse = () => database.run("SELECT nonsense").catch((error) => error.code);
  const refused = [...new Set(await Promise.all(Array.from({ length: 60 }, refuse)))];
  await database.close();
  await spanner.close();
  return { rows: rows.length, last: rows.at(-1), refused };
}

exports.main = async ({ PubSub, Firestore, Spanner }, grpc) => {
  const pubsub = await usePubSub(PubSub, grpc);
  const firestore = await useFirestore(Firestore, grpc);
  console.log(JSON.stringify({ pubsub, firestore, spanner: await useSpanner(Spanner, grpc) }));
};

if (require.main === module) {
  const { Firestore } = require("@google-cloud/firestore");
  const { PubSub } = require("@google-cloud/pubsub");
  const { Spanner } = require("@google-cloud/spanner");
  exports.main({ PubSub, Firestore, Spanner }, process.argv[2] && require(process.argv[2]));
}
