// Ends an app that tries to leave this machine, as a newer dependency of an SDK might.
const { Socket } = require("node:net");

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const [options, host = options.host] = args.flat().filter((each) => typeof each !== "function" && each !== null);
  if (host === "127.0.0.1") return connect.apply(this, args);
  console.error(`the app tried to connect to ${host}`);
  process.exit(1);
};
