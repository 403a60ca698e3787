# yaml-language-server: $schema=../shunt.schema.json
# Open to the network, with TLS on both sides and secrets in files. Paths are relative to this file.
# A renewed certificate or a changed secret takes effect without a restart.

listen: 0.0.0.0:6033
tls:
  required: true
  cert_file: secrets/proxy.crt
  key_file: secrets/proxy.key

admin:
  listen: 0.0.0.0:6090
  token_file: secrets/admin-token

monitor:
  user: monitor
  password_file: secrets/monitor-password

users:
  app:
    password_file: secrets/app-password
    networks: [10.0.0.0/8]
    max_connections: 5000

clusters:
  main:
    primary: db1.internal:3306
    replicas: [db2.internal:3306]
    tls:
      ca_file: secrets/database-ca.crt # the chain and the host name are verified
