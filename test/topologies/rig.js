// What the rigs for Galera and for Group Replication have in common.

/** The accounts and the schema of `startCluster`, then `setup`. */
export function setupSql(engine, setup) {
  return `
    CREATE USER monitor IDENTIFIED BY 'monitor';
    GRANT ${engine.monitorPrivileges} ON *.* TO monitor;
    CREATE USER super IDENTIFIED BY 'super';
    GRANT ALL ON *.* TO super WITH GRANT OPTION;
    CREATE DATABASE app;
    CREATE USER app IDENTIFIED BY 'app';
    GRANT ALL ON app.* TO app;
    USE app${setup ? `; ${setup}` : ''}`;
}

/** The entry under `clusters` in the proxy's file that lists `servers` in this order. */
export function topologyOf([first, ...others]) {
  return {
    primary: first.address,
    replicas: others.map(({ address }) => address),
    ...(first.engine.needsKey && { fetch_public_key: true }),
  };
}
