FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
COPY vendor ./vendor
RUN npm ci
COPY . .
RUN npm run build && npm prune --omit=dev

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
# The image's own "node" user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
# PORT faces the network, so the service starts only with TLS and authentication, or with --insecure.
# The second port has the probes, /metrics and the status page. Give it 0.0.0.0 to reach those from outside.
ENV NODE_ENV=production \
    PORT=50051 \
    FILES_HTTP_LISTEN=127.0.0.1:9464
EXPOSE 50051
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["node", "dist/healthcheck.js"]
# No shell or npm stands between, so SIGTERM reaches Node, and calls drain.
ENTRYPOINT ["node", "--enable-source-maps", "dist/main.js"]
