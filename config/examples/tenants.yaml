# yaml-language-server: $schema=../shunt.schema.json
# Several clusters behind one address. The schema, the user or a rule picks the cluster.

monitor:
  user: monitor
  password: ${MONITOR_PASSWORD}

users:
  app:
    password: ${APP_PASSWORD}
    logins: # on this cluster, the proxy logs in as someone else
      billing: { user: billing_app, password: '${BILLING_PASSWORD}' }
  analyst:
    password: ${ANALYST_PASSWORD}
    read_only: true
    read_consistency: none
    networks: [10.20.0.0/16]

default_cluster: main
clusters:
  main:
    primary: db1:3306
    replicas:
      - db2:3306
      - { address: 'db3:3306', group: reporting } # only a rule sends reads here
  tenants_eu:
    schemas: ['tenant_eu_*']
    primary: eu1:3306
    replicas: [eu2:3306]
  tenants_us:
    schemas: ['tenant_us_*']
    primary: us1:3306
    replicas: [us2:3306]
  billing:
    schemas: [billing]
    primary: billing1:3306
    pool: { max: 20 }

rules: # the first that matches decides
  - match: { user: app, kind: ddl }
    deny: Schema changes go through the migration job.
  - match: { user: analyst, schema: shop }
    group: reporting
  - match: { table: job_queue }
    route: primary
