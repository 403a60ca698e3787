# For a container: it listens on every interface, so the status page needs a token.
listen: 0.0.0.0:6033
admin:
  listen: 0.0.0.0:6090
  token: ${ADMIN_TOKEN}
monitor:
  user: monitor
  password: ${MONITOR_PASSWORD}
users:
  app:
    password: ${APP_PASSWORD}
clusters:
  main:
    primary: db1:3306
    replicas: [db2:3306, db3:3306]
