# One image for every service and the NATS server, on amd64 or arm64.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim
# It has the server at /nats-server.
ARG NATS_IMAGE=nats:2.11-scratch

FROM ${NATS_IMAGE} AS nats

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY . .
# A build image may bring the binary with it, as one that was cross-compiled for a Raspberry Pi.
RUN test -x /out/bin/skyrelay || CARGO_PROFILE_RELEASE_STRIP=symbols \
    cargo install --locked --path services/skyrelay --root /out --target-dir /tmp/target \
    && rm -rf /tmp/target && mkdir /empty

FROM ${RUNTIME_IMAGE}
COPY --from=nats /nats-server /usr/local/bin/
COPY --from=build /out/bin/skyrelay /usr/local/bin/
# A new volume takes the owner of the folder that it is mounted on.
COPY --from=build --chown=10001:10001 /empty /data
USER 10001:10001
WORKDIR /data
ENV PATH=/usr/local/bin:/usr/bin:/bin SKYRELAY_DATA_DIR=/data SKYRELAY_HEALTH_SOCKET=/tmp/health.sock
ENTRYPOINT ["skyrelay"]
CMD ["run"]
