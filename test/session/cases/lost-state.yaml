# What a session has can be dropped, revoked or refused behind it. A plain server lets it go on, and so must the proxy.
- name: a transaction in a schema that another client has dropped commits, rolls back and has savepoints
  user: super
  setup: &side [DROP DATABASE IF EXISTS side, CREATE DATABASE side, CREATE TABLE side.u (a INT)]
  steps:
    - USE side
    - { as: b, sql: DROP DATABASE side }
    - BEGIN
    - UPDATE app.t SET v = 11 WHERE id = 1
    - SAVEPOINT s
    - UPDATE app.t SET v = 21 WHERE id = 2
    - ROLLBACK TO s
    - SELECT DATABASE(), SCHEMA() AS s, v FROM app.t WHERE id = 1
    - COMMIT
    - BEGIN
    - DELETE FROM app.t
    - ROLLBACK
    - { as: b, sql: SELECT v FROM t ORDER BY id }
- name: a dropped schema keeps its name, has no tables, and works again once it is back
  user: super
  setup: *side
  steps:
    - USE side
    - { as: b, sql: DROP DATABASE side }
    - SELECT DATABASE()
    - { sql: 'SELECT DATABASE() AS d, ? AS p', params: [1] }
    - { sql: SELECT * FROM u, fails: true }
    - { sql: INSERT INTO u VALUES (1), fails: true }
    - { sql: SHOW TABLES, fails: true }
    - SELECT GET_LOCK('k', 0) AS got
    - SET @a = DATABASE()
    - SELECT RELEASE_LOCK('k') AS released, @a
    - do: reset
    - SELECT DATABASE()
    - { as: b, sql: CREATE DATABASE side }
    - CREATE TABLE u (a INT)
    - SELECT COUNT(*) AS n FROM u
    - USE app
- name: a schema that has been dropped cannot be entered on a connection that is still in it
  user: super
  one_connection: true
  setup: *side
  steps:
    - { as: b, sql: DO 0 }
    - USE side
    - { as: b, sql: DROP DATABASE side }
    - DO 0
    - { as: b, sql: USE side, fails: true }
- name: a client whose schema has been revoked can end its transaction and its locks
  setup: [DROP DATABASE IF EXISTS side, CREATE DATABASE side, GRANT ALL ON side.* TO app]
  steps:
    - USE side
    - { as: dba, user: super, sql: REVOKE ALL ON side.* FROM app }
    - SELECT GET_LOCK('k', 0) AS got
    - BEGIN
    - UPDATE app.t SET v = 11 WHERE id = 1
    - COMMIT
    - SELECT RELEASE_LOCK('k') AS released, DATABASE() AS d
    - { as: b, sql: SELECT v FROM t WHERE id = 1 }

- name: a text setting that looks like a number stays text
  only: mariadb
  steps:
    - SET default_master_connection = '007', div_precision_increment = 7
    - { sql: 'SELECT @@server_id, 1 / 3 AS q FROM t', on: replica }
    - UPDATE t SET v = 11 WHERE id = 1
    - SELECT @@default_master_connection AS c, 1 / 3 AS q
- name: a user variable keeps bytes that its character set does not have
  steps:
    - SET character_set_client = binary
    - SET @raw = 'é' # mysql2 now sends the single byte E9.
    - SET NAMES utf8mb4
    - UPDATE t SET v = 11 WHERE id = 1
    - SELECT HEX(@raw) AS h, CHARSET(@raw) AS c
    - SET @raw = NULL
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: a setting outlasts the definer whose privilege it needed
  setup: ['CREATE PROCEDURE tune() SET SESSION binlog_direct_non_transactional_updates = ON']
  steps:
    - CALL tune()
    - UPDATE t SET v = 11 WHERE id = 1
    - SELECT v, @@binlog_direct_non_transactional_updates AS d FROM t WHERE id = 1
    - { as: b, sql: SELECT @@binlog_direct_non_transactional_updates AS d }
- name: a setting outlasts the role whose privilege it needed
  only: [mariadb, mysql-8.0+]
  setup: &tuner
    - DROP ROLE IF EXISTS tuner
    - CREATE ROLE tuner
    - GRANT SUPER /*M! , BINLOG ADMIN */ ON *.* TO tuner
    - GRANT tuner TO app
  steps:
    - SET ROLE tuner
    - SET binlog_direct_non_transactional_updates = ON
    - UPDATE t SET v = 11 WHERE id = 1
    - SET ROLE NONE
    # There, SET ROLE NONE also takes the account's own rights in the current schema.
    - { sql: USE app, only: mysql-8.0 }
    - UPDATE t SET v = 12 WHERE id = 1
    - SELECT v, @@binlog_direct_non_transactional_updates AS d FROM t WHERE id = 1
    - { as: dba, user: super, sql: DROP ROLE tuner }
- name: a client that gives up roles it never had takes no rights from the next one
  only: mysql-8.0
  one_connection: true
  steps:
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - SET ROLE NONE
    - { as: b, sql: UPDATE t SET v = 12 WHERE id = 1 }
- name: a client that has given up its roles keeps its own rights, also on a connection that has been reset
  only: mysql-8.0
  setup: *tuner
  one_connection: true
  steps:
    - SET ROLE tuner
    - SET ROLE NONE
    - USE app
    - { as: b, sql: SET ROLE tuner }
    - { as: b, sql: SET ROLE NONE }
    - { as: b, sql: USE app }
    - { as: b, sql: SET @x = 1 }
    - { as: b, sql: UPDATE t SET v = @x WHERE id = 1 }
    - UPDATE t SET v = 12 WHERE id = 1
    - { as: b, sql: SELECT @@server_id FROM t WHERE v > @x, on: replica }
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { as: dba, user: super, sql: DROP ROLE tuner }
- name: a role that is given up in a read-only transaction leaves the account's own rights
  only: mysql-8.0
  setup: *tuner
  steps:
    - SET ROLE tuner
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - SET ROLE NONE
    - USE app
    - SELECT v FROM t WHERE id = 1
    - COMMIT
    - { as: dba, user: super, sql: DROP ROLE tuner }
- name: a client goes on when its role is dropped
  only: [mariadb, mysql-8.0+]
  setup: *tuner
  steps:
    - SET ROLE tuner
    - { as: dba, user: super, sql: DROP ROLE tuner }
    - UPDATE t SET v = 11 WHERE id = 1
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: a client keeps its other roles when one is revoked
  only: mysql-8.0+
  setup:
    - DROP DATABASE IF EXISTS side; CREATE DATABASE side; CREATE TABLE side.u (a INT)
    - DROP ROLE IF EXISTS one, two; CREATE ROLE one, two; GRANT SELECT ON side.* TO two; GRANT one, two TO app
  steps:
    - SET ROLE one, two
    - { as: dba, user: super, sql: REVOKE one FROM app }
    - UPDATE t SET v = 11 WHERE id = 1
    - SELECT COUNT(*) AS n FROM side.u
    - { as: dba, user: super, sql: 'DROP ROLE one, two' }
- name: a setting outlasts the table that it names
  user: super
  setup: [CREATE TABLE stop (value VARCHAR(30)) CHARSET latin1]
  steps:
    - SET innodb_ft_user_stopword_table = 'app/stop'
    - { as: b, sql: DROP TABLE stop }
    - UPDATE t SET v = 11 WHERE id = 1
    - SELECT v, @@innodb_ft_user_stopword_table AS s FROM t WHERE id = 1
    - SET innodb_ft_user_stopword_table = NULL
    - { sql: SELECT @@server_id FROM t, on: replica }
