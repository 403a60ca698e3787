- name: a SET_VAR hint holds for its statement
  only: mysql-8.0+
  steps:
    - SELECT /*+ SET_VAR(div_precision_increment = 9) */ v / 3 AS q FROM t
    - UPDATE /*+ SET_VAR(foreign_key_checks = OFF) */ t SET v = v + 1
    - SELECT 1 / 3 AS q, @@foreign_key_checks AS f
- name: a SET_VAR hint in a read does not pin, even if the read fails
  only: mysql-8.0+
  steps:
    - SELECT v FROM t
    - BEGIN
    - SELECT /*+ SET_VAR(sort_buffer_size = 1M) */ v FROM t
    - { sql: SELECT /*+ SET_VAR(sort_buffer_size = 1M) */ v FROM t WHERE id = ?, params: [1] }
    - { sql: SELECT /*+ SET_VAR(sort_buffer_size = 1M) */ EXP(v * 500) FROM t, fails: true }
    - SELECT @@sort_buffer_size AS s FROM t
    - COMMIT
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: MySQL's roles follow their client, and no other
  only: mysql-8.0+
  setup:
    - DROP ROLE IF EXISTS reader, `o'dd`
    - CREATE ROLE reader, `o'dd`
    - GRANT SELECT ON mysql.time_zone TO reader
    - GRANT reader, `o'dd` TO app
  steps:
    - SET ROLE ALL
    - SELECT CURRENT_ROLE() AS r, COUNT(*) AS n FROM mysql.time_zone
    - { sql: SELECT @@server_id, on: replica }
    - { as: b, sql: SELECT COUNT(*) FROM mysql.time_zone, fails: true }
    - { as: b, sql: SELECT CURRENT_ROLE() AS r }
    - { do: reset }
    - SELECT CURRENT_ROLE() AS r
    - SET ROLE NONE
    - { sql: SELECT COUNT(*) FROM mysql.time_zone, fails: true }
- name: a role that a procedure sets follows its client, and no other
  only: mysql-8.0+
  user: super
  setup:
    - CREATE ROLE IF NOT EXISTS reader
    - CREATE PROCEDURE becomes() SQL SECURITY INVOKER SET ROLE reader
  steps:
    - { as: c, sql: GRANT reader TO super }
    - CALL becomes()
    - SELECT CURRENT_ROLE() AS r
    - { as: b, sql: SELECT CURRENT_ROLE() AS r }
    - { do: disconnect }
    - { as: b, sql: SELECT CURRENT_ROLE() AS r FROM t FOR UPDATE }
- name: a resource group stays with its client
  only: mysql-8.0+
  user: super
  setup:
    - CREATE RESOURCE GROUP batch TYPE = USER
  steps:
    - SET RESOURCE GROUP batch
    - &group SELECT resource_group FROM performance_schema.threads WHERE thread_id = PS_CURRENT_THREAD_ID()
    - { as: b, sql: *group }
    - *group
    - { do: disconnect }
    - { as: b, sql: *group }
    - { as: c, sql: *group }
    - { as: b, sql: DROP RESOURCE GROUP batch FORCE }
- name: MySQL 8's forms of a read are split, and its locking reads are not
  only: mysql-8.0+
  steps:
    - TABLE t ORDER BY id
    - VALUES ROW(1, 2)
    - {
        sql: 'WITH c AS (TABLE t) SELECT @@server_id, ROW_NUMBER() OVER w FROM c WINDOW w AS (ORDER BY id)',
        on: replica,
      }
    - { sql: 'SELECT @@server_id FROM t, LATERAL (SELECT t.v) l', on: replica }
    - { sql: "SELECT @@server_id FROM JSON_TABLE('[1]', '$[*]' COLUMNS (a INT PATH '$')) j", on: replica }
    - { sql: SELECT @@server_id FROM t FOR SHARE, on: primary }
    - { sql: SELECT @@server_id FROM t FOR UPDATE OF t SKIP LOCKED, on: primary }
    - WITH c AS (SELECT 1 AS id) UPDATE t JOIN c USING (id) SET v = 0
    - INSERT INTO t VALUES (1, 5, 'x') AS new ON DUPLICATE KEY UPDATE v = t.v + new.v
    - TABLE t ORDER BY id LIMIT 1 INTO @a, @b, @c
    - SELECT @a AS a, @b AS b, @c AS c
    - { sql: EXPLAIN FORMAT = JSON INTO @plan SELECT 1, only: mysql-8.1+ }
    - SELECT JSON_VALID(@plan) AS valid
- name: LOCK INSTANCE pins until it is released
  only: mysql-8.0+
  user: super
  steps:
    - LOCK INSTANCE FOR BACKUP
    - { sql: SELECT @@server_id, on: primary }
    - UNLOCK INSTANCE
    - { sql: SELECT @@server_id, on: replica }
- name: MySQL 8's own settings follow their client
  only: mysql-8.0+
  user: super
  steps:
    - SET cte_max_recursion_depth = 5, information_schema_stats_expiry = 0, explain_format = TREE
    - SET default_collation_for_utf8mb4 = utf8mb4_general_ci
    - SET NAMES utf8mb4
    - SELECT @@cte_max_recursion_depth AS d, @@explain_format AS f, COLLATION('a') AS a, COLLATION(_utf8mb4'a') AS b
    - { as: b, sql: "SELECT @@cte_max_recursion_depth AS d, COLLATION(_utf8mb4'a') AS b" }
    - SET NAMES utf8
    - SELECT @@character_set_client AS c, COLLATION('a') AS a
    - { sql: SELECT @@server_id, on: replica }
- name: a client's XA branch leaves its connection when it is prepared
  only: mysql-8.0+
  steps:
    - XA START 'x'
    - INSERT INTO t (v) VALUES (1)
    - XA END 'x'
    - XA PREPARE 'x'
    - SELECT COUNT(*) AS n FROM t
    - { as: b, sql: XA COMMIT 'x' }
    - SELECT COUNT(*) AS n FROM t
- name: a SET_VAR hint does not hide what a view's function sets
  only: mysql-8.0+
  user: super
  one_connection: true
  setup:
    - >-
      CREATE FUNCTION shifts(x INT) RETURNS INT DETERMINISTIC BEGIN
        IF x = 1 THEN SET time_zone = '+03:00', @u = 7; ELSE SET lc_time_names = 'de_DE'; SIGNAL SQLSTATE '45000'; END IF;
        RETURN x;
      END
    - CREATE VIEW shifted AS SELECT shifts(1) AS x
    - CREATE VIEW failing AS SELECT shifts(2) AS x
  steps:
    - BEGIN
    - UPDATE t SET v = 1
    - SELECT /*+ SET_VAR(sort_buffer_size = 1M) */ x FROM shifted
    - { sql: SELECT /*+ SET_VAR(sort_buffer_size = 1M) */ x FROM failing, fails: true }
    - COMMIT
    - { as: b, sql: &left 'SELECT @@time_zone AS z, @@lc_time_names AS l, @u AS u FROM t FOR UPDATE' }
    - *left
- name: a role that a trigger sets follows its client, and no other
  only: mysql-8.0+
  user: super
  one_connection: true
  setup: &roleTrigger
    - CREATE ROLE IF NOT EXISTS reader
    - CREATE PROCEDURE becomes() SQL SECURITY INVOKER SET ROLE reader
    - CREATE DEFINER = super TRIGGER changes BEFORE INSERT ON t FOR EACH ROW CALL becomes()
  steps:
    - { as: c, sql: GRANT reader TO super }
    - INSERT INTO t (v) VALUES (1)
    - SELECT CURRENT_ROLE() AS r FROM t
    - { as: b, sql: SELECT CURRENT_ROLE() AS r FROM t FOR UPDATE }
    - { as: b, sql: INSERT INTO t (v) VALUES (1) }
    - { as: b, do: reset }
    - { as: b, sql: SELECT CURRENT_ROLE() AS r }
    - { as: d, sql: INSERT INTO t (v) VALUES (1) }
    - { as: e, sql: SELECT CURRENT_ROLE() AS r FROM t FOR UPDATE }
- name: a role that is granted to a connection in use is followed too
  only: mysql-8.0+
  user: super
  one_connection: true
  setup: *roleTrigger
  steps:
    - { as: c, sql: REVOKE IF EXISTS reader FROM super }
    - CREATE TEMPORARY TABLE held (a INT)
    - GRANT reader TO super
    - CALL becomes()
    - DROP TEMPORARY TABLE held
    - { as: b, sql: SELECT CURRENT_ROLE() AS r FROM t FOR UPDATE }
    - SELECT CURRENT_ROLE() AS r
- name: watching an account's roles leaves a transaction's diagnostics alone
  only: mysql-8.0+
  user: super
  one_connection: true
  setup: ['CREATE ROLE IF NOT EXISTS reader', 'CREATE FUNCTION same(x INT) RETURNS INT DETERMINISTIC RETURN x']
  steps:
    - { as: c, sql: GRANT reader TO super }
    - BEGIN
    - UPDATE t SET v = same(v) + 1
    - GET DIAGNOSTICS @r = ROW_COUNT
    - SELECT @r AS r
    - COMMIT
