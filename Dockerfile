# The sample shop. This file keeps to what the legacy builder accepts too.
ARG GO_IMAGE=golang:1.26

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/ ./sample-app ./deploy/probe && mkdir /data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/sample-app /out/probe /usr/bin/
# Without DATABASE_URL the shop keeps a SQLite file here.
COPY --from=build --chown=65532:65532 /data /data
WORKDIR /data
USER 65532:65532
EXPOSE 8080
HEALTHCHECK --interval=2s --timeout=4s --start-period=1m CMD ["/usr/bin/probe", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["/usr/bin/sample-app", "-addr", ":8080"]
