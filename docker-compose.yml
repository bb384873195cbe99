# Three replicas on one PostgreSQL, and a client that balances over them. No port is published.
#
#   docker compose up --build
name: wirebeat

services:
  client:
    build: .
    depends_on:
      wirebeat:
        condition: service_healthy
    # The name resolves to every replica.
    command: ["wirebeat:50051"]
    entrypoint: ["node", "deploy/client.mjs"]
    healthcheck:
      disable: true
    init: true

  postgres:
    image: postgres:15
    volumes:
      - postgres:/var/lib/postgresql/data
    environment:
      POSTGRES_USER: wirebeat
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-wirebeat}
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "wirebeat"]
      interval: 2s
      retries: 30

  wirebeat:
    build: .
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      WIREBEAT_DATABASE: postgres://wirebeat@postgres/wirebeat
      PGPASSWORD: ${POSTGRES_PASSWORD:-wirebeat}
      # Only the containers of this file can reach the replicas.
      WIREBEAT_INSECURE: "true"
    restart: unless-stopped
    deploy:
      replicas: 3
    # More than the drain timeout of 10 seconds.
    stop_grace_period: 15s

volumes:
  postgres:
