# A setting of every kind. Ünïcödé in a comment is fine.
listen: localhost:9000
admin_listen: 127.0.0.1:9100
public_url: https://files.example.com/edge/
trusted_proxies: [10.0.0.0/8, "2001:db8::1"]
cors:
  origins:
    - https://app.example.com
  credentials: true
page: false
shutdown_grace: 1h30m
log:
  level: debug
  format: json
storage: /srv/données
fsync: true
file_mode: 640
dir_mode: 0750
auth:
  api_keys:
    - key: ${ALICE_KEY}
      owner: alice
limits:
  max_file_size: 2.5 MiB
  max_files: 1200
  rate: 60/min
routes:
  - path: /avatars
    tus: off
    key: "avatars/{owner}/{id}{ext}"
    expire_after: 7d
    validate:
      photo:
        required: true
        extensions: [png, jpg]
    chain:
      - quota:
          owner: 1GB
      - sniff:
          allow: image/*
          chunk_size: 4KiB
      - digest:
          algorithms: [crc32c, sha256]
      - compress:
          format: zstd
      - store
  - path: /inbox
    tus: /resume
    auth: {}
    storage: s3://bucket/inbox/
    limits:
      max_file_size: 10MB
    webhook:
      url: https://app.example.com/hook
      secret: 0123456789abcdef0123456789abcdef
