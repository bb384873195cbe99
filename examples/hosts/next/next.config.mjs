export default {
  serverExternalPackages: ["wirebeat"],
  // Wirebeat does not need this. It keeps the build from asking the network about newer versions of Next.
  experimental: { agentUpgrade: false },
};
