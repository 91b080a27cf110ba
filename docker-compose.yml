# `docker compose up` runs the demo. With deploy/config/station.toml it is your station.
# docs/deploying.md has the rest.

x-environment: &environment
  SKYRELAY_NATS: nats://nats:4222
  SKYRELAY_CONFIG: /etc/skyrelay/station.toml
  SKYRELAY_FALLBACK_CONFIG: /etc/skyrelay/demo.toml
  SKYRELAY_LOG: ${SKYRELAY_LOG:-}

x-config: &config ./deploy/config:/etc/skyrelay:ro

x-health: &health
  test: [CMD, skyrelay, health]
  interval: 10s
  timeout: 8s
  retries: 3
  start_period: 30s

x-service: &service
  build:
    context: .
    dockerfile: deploy/Dockerfile
    # Compose 1.29 passes an unset argument as empty, so the Dockerfile's defaults are repeated.
    args:
      BUILD_IMAGE: ${BUILD_IMAGE:-rust:1.95-bookworm}
      RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
      NATS_IMAGE: ${NATS_IMAGE:-nats:2.11-scratch}
  environment: *environment
  volumes: [*config]
  healthcheck: *health
  restart: unless-stopped
  stop_grace_period: 20s
  read_only: true
  tmpfs: ["/tmp:size=64m,uid=10001"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

services:
  nats:
    <<: *service
    entrypoint: [nats-server, --jetstream, --store_dir, /data]
    command: [--port, "4222"]
    volumes: [*config, "nats:/data"]
    ports: ["127.0.0.1:${NATS_PORT:-4222}:4222"]
    healthcheck:
      <<: *health
      test: [CMD, skyrelay, health, --nats, "nats://127.0.0.1:4222"]

  sdr-capture:
    <<: *service
    command: service sdr-capture
    # The whole bus and not one device, so that a dongle can be replugged.
    volumes: [*config, "/dev/bus/usb:/dev/bus/usb", "sandbox:/data:ro"]
    device_cgroup_rules: ["c 189:* rw"]
    # Debian's plugdev, which deploy/60-skyrelay.rules gives the dongles to.
    group_add: ["${USB_GROUP:-46}"]
    # For the demo's two recordings.
    depends_on:
      sandbox: { condition: service_healthy }

  decoder:
    <<: *service
    command: service decoder
    volumes: [*config, "decoder:/data"]

  planner:
    <<: *service
    command: service planner
    volumes: [*config, "planner:/data"]

  upload-sondehub:
    <<: *service
    command: service upload-sondehub --idle-if-off
    volumes: [*config, "upload-sondehub:/data"]

  upload-aprsis:
    <<: *service
    command: service upload-aprsis --idle-if-off
    volumes: [*config, "upload-aprsis:/data"]

  upload-wsprnet:
    <<: *service
    command: service upload-wsprnet --idle-if-off
    volumes: [*config, "upload-wsprnet:/data"]

  upload-leosatdata:
    <<: *service
    command: service upload-leosatdata --idle-if-off
    volumes: [*config, "upload-leosatdata:/data"]

  upload-radiosondy:
    <<: *service
    command: service upload-radiosondy --idle-if-off

  chase:
    <<: *service
    command: service chase --idle-if-off
    volumes: [*config, "chase:/data"]

  json:
    <<: *service
    command: service json --idle-if-off

  kiss:
    <<: *service
    command: service kiss --idle-if-off

  dashboard:
    <<: *service
    command: service dashboard --idle-if-off
    volumes: [*config, "dashboard:/data"]
    environment:
      <<: *environment
      SKYRELAY_DASHBOARD_LISTEN: 0.0.0.0:5000
    ports: ["127.0.0.1:${DASHBOARD_PORT:-5000}:5000"]

  sandbox:
    <<: *service
    command: sandbox --listen 0.0.0.0:5001 --recordings /data
    volumes: ["sandbox:/data"]
    ports: ["127.0.0.1:${SANDBOX_PORT:-5001}:5001"]
    healthcheck:
      <<: *health
      interval: 3s

volumes:
  nats:
  decoder:
  planner:
  upload-sondehub:
  upload-aprsis:
  upload-wsprnet:
  upload-leosatdata:
  chase:
  dashboard:
  sandbox:
