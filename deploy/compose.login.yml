# Makes NATS ask for a login, as deploy/nats.conf describes. Put both passwords in .env, then:
#   docker compose -f docker-compose.yml -f deploy/compose.login.yml up

x-login: &login
  environment: &environment
    SKYRELAY_BUS_USER: station
    SKYRELAY_BUS_PASSWORD: ${STATION_PASSWORD:?put STATION_PASSWORD in .env}

services:
  nats:
    command: [--config, /etc/nats.conf]
    volumes: ["./deploy/nats.conf:/etc/nats.conf:ro"]
    environment:
      <<: *environment
      STATION_PASSWORD: ${STATION_PASSWORD}
      READER_PASSWORD: ${READER_PASSWORD:?put READER_PASSWORD in .env}
  sdr-capture: *login
  decoder: *login
  planner: *login
  upload-sondehub: *login
  upload-aprsis: *login
  upload-wsprnet: *login
  upload-leosatdata: *login
  upload-radiosondy: *login
  chase: *login
  json: *login
  kiss: *login
  dashboard: *login
