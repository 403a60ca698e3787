# Shunt beside an application, in front of servers that run elsewhere.
# Not run under Docker; a test loads conf/shunt.yaml.
#
#   MONITOR_PASSWORD=… APP_PASSWORD=… ADMIN_TOKEN=… docker compose up --build
#
# Other services connect to shunt:6033.
services:
  shunt:
    build: ../..
    restart: unless-stopped
    read_only: true
    # Longer than shutdown_timeout, so that transactions can finish.
    stop_grace_period: 30s
    ports:
      - 127.0.0.1:6033:6033
      - 127.0.0.1:6090:6090
    environment:
      MONITOR_PASSWORD: ${MONITOR_PASSWORD:?}
      APP_PASSWORD: ${APP_PASSWORD:?}
      ADMIN_TOKEN: ${ADMIN_TOKEN:?}
    # The folder, not the file: an editor replaces a file when it saves, and a mounted file would stay the old one.
    volumes:
      - ./conf:/etc/shunt:ro
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:6090/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 5s
