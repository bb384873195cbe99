FROM node:22-bookworm AS build
WORKDIR /app
COPY . .
# buf is for `wirebeat proto --check` alone.
RUN npm ci && npm prune --omit=dev --ignore-scripts && rm -rf node_modules/@bufbuild/buf node_modules/@bufbuild/buf-*

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
COPY --from=build /app/deploy/healthcheck.mjs /app/deploy/client.mjs ./deploy/
RUN install -d -o node -g node /data
# The image's own "node" user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
# These face the network, so the server starts only with TLS and authentication, or with WIREBEAT_INSECURE.
ENV NODE_ENV=production \
    WIREBEAT_LISTEN=0.0.0.0:50051 \
    WIREBEAT_HEARTBEAT_LISTEN=0.0.0.0:9096 \
    WIREBEAT_HTTP_LISTEN=0.0.0.0:9464 \
    WIREBEAT_DATABASE=/data/wirebeat.db
VOLUME /data
EXPOSE 50051 9096 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s CMD ["node", "deploy/healthcheck.mjs"]
ENTRYPOINT ["node", "dist/src/cli/main.js"]
CMD ["serve"]
