# yaml-language-server: $schema=../shunt.schema.json
# Schemas that are split by key, with commits that are all or nothing. Run the output of "shunt setup" on each primary.

monitor:
  user: monitor
  password: ${MONITOR_PASSWORD}

users:
  app:
    password: ${APP_PASSWORD}

default_cluster: f0
clusters:
  f0: { primary: 'f0-a:3306', replicas: ['f0-b:3306'] }
  f1: { primary: 'f1-a:3306', replicas: ['f1-b:3306'] }

shards:
  funds: # uid % 4, with two schemas on each cluster
    key: uid
    by: modulo
    clusters:
      - { cluster: f0, schema: funds_0 }
      - { cluster: f1, schema: funds_1 }
      - { cluster: f0, schema: funds_2 }
      - { cluster: f1, schema: funds_3 }
    across_shards: true # statements without a key run on every shard
    copied: [currencies] # every shard has this table whole
    unique_ids: true
    unsharded: { settings: 0 } # this table lives whole on the first shard
  orders: # the schema "orders" exists on both clusters
    key: order_id
    by: range
    clusters: [f0, f1]
    ranges:
      - { below: 5000000, shard: f0 }
      - { shard: f1 }
  catalog:
    key: region
    by: map
    clusters: [f0, f1]
    values: { eu: f0, uk: f0, us: f1 }

transactions:
  across_clusters: atomic
