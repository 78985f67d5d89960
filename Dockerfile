# An image that is used as Redis's is: data in /data, and flags or a file as arguments.

FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin sherd

FROM debian:bookworm-slim
# The ids are those of Redis's image, so that its volumes carry over. Health checks call redis-cli.
RUN groupadd --system --gid 999 redis \
    && useradd --system --uid 999 --gid redis redis \
    && apt-get update \
    && apt-get install -y --no-install-recommends redis-tools \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o redis -g redis /data \
    && ln -s sherd /usr/local/bin/redis-server
COPY --from=build /source/target/release/sherd /usr/local/bin/sherd
COPY contrib/docker/entrypoint.sh /usr/local/bin/docker-entrypoint.sh

# As in Redis's image, since every client of a container comes from another address.
ENV SHERD_DEFAULTS="protected-mode no"
USER 999:999
VOLUME /data
WORKDIR /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]
