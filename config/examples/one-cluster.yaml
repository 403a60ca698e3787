# yaml-language-server: $schema=../shunt.schema.json
# A primary and two replicas. Reads go to the replicas, and see every write that this proxy has acknowledged.

listen: 127.0.0.1:6033
admin:
  listen: 127.0.0.1:6090 # the status page, /metrics, /healthz and /readyz

monitor: # the proxy's own account on the servers
  user: monitor
  password: ${MONITOR_PASSWORD}

users: # who may log in; the same login is used on the servers
  app:
    password: ${APP_PASSWORD}

clusters:
  main:
    primary: db1:3306
    replicas:
      - db2:3306
      - { address: 'db3:3306', weight: 2 }

pool:
  max: 100 # per server, all users together
max_lag: 10s
