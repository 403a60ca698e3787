- name: a temporary table hides the real one for its owner, until it is dropped
  steps:
    - CREATE TEMPORARY TABLE t (v INT)
    - INSERT INTO t VALUES (1)
    - ALTER TABLE t RENAME TO u
    - SELECT v FROM u
    - { as: b, sql: SELECT v FROM u, fails: true }
    - DROP TABLE u
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: a temporary table that a procedure makes, also when it then fails
  setup:
    - CREATE PROCEDURE shadow() BEGIN CREATE TEMPORARY TABLE t (v INT); SIGNAL SQLSTATE '45000'; END
    - CREATE PROCEDURE scratch() CREATE TEMPORARY TABLE x SELECT 5 AS v
  steps:
    - { sql: CALL shadow(), fails: true }
    - SELECT COUNT(*) AS n FROM t
    - { as: b, sql: CALL scratch() }
    - { as: b, sql: 'SELECT COUNT(*) AS n, MAX(x.v) AS v FROM t, x' }
- name: a procedure that leaves nothing does not pin
  setup: ['CREATE PROCEDURE work() BEGIN UPDATE t SET v = 1; END', "CREATE PROCEDURE fails() SIGNAL SQLSTATE '45000'"]
  steps:
    - CALL work()
    - { sql: CALL fails(), fails: true }
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: a named lock is held until each of its takings is released
  steps:
    - SELECT GET_LOCK('k', 0) AS got
    - { sql: 'SELECT GET_LOCK(?, 0) AS got', params: [k] }
    - { as: b, sql: "SELECT GET_LOCK('k', 0) AS got" }
    - { as: b, sql: SELECT @@server_id, on: replica }
    - SELECT RELEASE_LOCK('k') AS released
    - SELECT IS_USED_LOCK('k') = CONNECTION_ID() AS mine
    - SELECT RELEASE_LOCK(CONCAT('k', '')) AS released
    - { sql: SELECT @@server_id, on: replica }
    - { as: b, sql: "SELECT GET_LOCK('k', 0) AS got" }
- name: a named lock that a function takes
  setup: ["CREATE FUNCTION take() RETURNS INT NO SQL RETURN GET_LOCK('f', 0)"]
  steps:
    - SELECT take() AS got
    - { as: b, sql: "SELECT GET_LOCK('f', 0) AS got" }
    - SELECT RELEASE_LOCK('f') AS released
    - { as: b, sql: "SELECT IS_FREE_LOCK('f') AS free" }
- name: LOCK TABLES holds until UNLOCK or BEGIN
  steps:
    - LOCK TABLES t READ
    - { sql: SELECT * FROM other.crowd, fails: true }
    - UNLOCK TABLES
    - { sql: SELECT @@server_id FROM t, on: replica }
    - LOCK TABLES t WRITE
    - BEGIN
    - COMMIT
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: PREPARE in SQL text and HANDLER pin until they are closed
  steps:
    - PREPARE p FROM 'SELECT v FROM t WHERE id = ?'
    - SET @id = 2
    - EXECUTE p USING @id
    - { as: b, sql: EXECUTE p, fails: true }
    - DEALLOCATE PREPARE P
    - { sql: SELECT @@server_id, on: replica }
    - HANDLER t OPEN AS h
    - HANDLER h READ FIRST
    - HANDLER h READ NEXT
    - HANDLER h CLOSE
    - { sql: SELECT @@server_id, on: replica }
- name: a statement that a procedure prepares
  setup: ["CREATE PROCEDURE readies() PREPARE p FROM 'SELECT 7 AS n'"]
  steps:
    - CALL readies()
    - EXECUTE p
    - { as: b, sql: EXECUTE p, fails: true }
- name: the pin for a statement that a procedure prepared ends with that statement
  only: mariadb
  setup: ["CREATE PROCEDURE readies() PREPARE p FROM 'SELECT 7 AS n'"]
  steps:
    - CALL readies()
    - DEALLOCATE PREPARE p
    - { sql: SELECT @@server_id, on: replica }
- name: a sequence keeps its last value without pinning
  only: mariadb
  setup: [CREATE SEQUENCE q]
  steps:
    - SELECT NEXT VALUE FOR q AS n
    - { sql: SELECT @@server_id, on: replica }
    - { as: b, sql: SELECT LASTVAL(q) AS n }
    - SELECT LASTVAL(q) AS n
- name: session counters count the client's statements after FLUSH STATUS
  user: super
  steps:
    - FLUSH STATUS
    - SELECT v FROM t WHERE id = 1
    - SHOW STATUS LIKE 'Handler_read_key'
