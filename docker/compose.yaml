# POSTGRES_PASSWORD=... docker compose -f docker/compose.yaml up --build
name: covcast

x-logging: &logging
  driver: json-file
  options: {max-size: 20m, max-file: "5"}

x-covcast: &covcast
  build: {context: .., dockerfile: docker/Dockerfile}
  environment:
    COVCAST_DATABASE_URL: postgresql://covcast@database/covcast
    # The other containers, such as Prometheus, know the API by this name.
    COVCAST_ALLOWED_HOSTS: api
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
  depends_on:
    database: {condition: service_healthy}
  init: true
  logging: *logging
  restart: unless-stopped
  stop_grace_period: 60s

services:
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: covcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "covcast"]
      interval: 5s
    logging: *logging
    restart: unless-stopped

  api:
    <<: *covcast
    # The port is published on loopback only. Before you widen it, make a key and drop --allow-open.
    command: ["serve", "--workers", "0", "--allow-open"]
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *covcast
    command: ["worker", "--workers", "2"]
    healthcheck:
      test: ["CMD", "covcast", "health"]
      interval: 60s
      timeout: 30s
      start_period: 180s
    deploy: {replicas: 2}

volumes:
  database:
