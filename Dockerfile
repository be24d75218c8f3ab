#   docker build -t sluice .
#   docker run -p 127.0.0.1:8080:8080 -v sluice:/data sluice serve --allow-anonymous
#
# The gateway listens on every address of the container, so it starts only with
# authentication configured or with --allow-anonymous. Set the address and the
# config file through SLUICE_* variables, which the health check also reads.

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/root/usr/bin/sluice ./app/cmd/sluice
RUN install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ca-certificates.crt \
 && install -D -m 644 LICENSE /out/root/usr/share/doc/sluice/LICENSE \
 && echo 'sluice:x:65532:65532::/nonexistent:/sbin/nologin' > /out/root/etc/passwd \
 && echo 'sluice:x:65532:' > /out/root/etc/group \
 && mkdir -m 1777 /out/root/tmp \
 && mkdir /out/data

FROM scratch
COPY --from=build /out/root/ /
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
ENV SLUICE_LISTEN=0.0.0.0:8080 SLUICE_STORAGE=/data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s CMD ["/usr/bin/sluice", "health"]
ENTRYPOINT ["/usr/bin/sluice"]
CMD ["serve"]
