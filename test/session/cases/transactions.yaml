- name: a transaction stays on one connection, and lets go at its end
  steps:
    - BEGIN
    - { sql: SELECT @@server_id, on: primary }
    - UPDATE t SET v = 11 WHERE id = 1
    - SAVEPOINT s
    - UPDATE t SET v = 12 WHERE id = 1
    - ROLLBACK TO SAVEPOINT s
    - SELECT v FROM t WHERE id = 1
    - { as: b, sql: SELECT v FROM t WHERE id = 1 }
    - COMMIT
    - { sql: SELECT @@server_id, on: replica }
- name: a transaction with no statement in it
  steps:
    - BEGIN
    - BEGIN
    - { sql: SET TRANSACTION READ ONLY, fails: true }
    - ROLLBACK
    - COMMIT
    - { sql: SELECT @@server_id, on: replica }
- name: a prepared BEGIN and ROLLBACK
  only: mariadb
  steps:
    - { sql: BEGIN, params: [] }
    - DELETE FROM t
    - { sql: ROLLBACK, params: [] }
    - SELECT COUNT(*) AS n FROM t
    - { sql: SELECT @@server_id, on: replica }
- name: BEGIN commits the transaction before it, and a chain opens the next
  steps:
    - BEGIN
    - DELETE FROM t WHERE id = 1
    - BEGIN
    - DELETE FROM t WHERE id = 2
    - ROLLBACK AND CHAIN
    - DELETE FROM t WHERE id = 3
    - ROLLBACK
    - COMMIT AND CHAIN
    - DELETE FROM t
    - ROLLBACK
    - SELECT id FROM t
- name: completion_type chains too
  steps:
    - SET completion_type = 'CHAIN'
    - COMMIT
    - DELETE FROM t
    - ROLLBACK
    - DELETE FROM t WHERE id = 1
    - ROLLBACK AND NO CHAIN
    - SELECT COUNT(*) AS n FROM t
- name: autocommit off keeps one snapshot, and turning it on commits
  steps:
    - SET autocommit = 0
    - SELECT v FROM t WHERE id = 1
    - { as: b, sql: UPDATE t SET v = 99 WHERE id = 1 }
    - SELECT v FROM t WHERE id = 1
    - COMMIT
    - UPDATE t SET v = v + 1 WHERE id = 1
    - SET autocommit = 1
    - { as: b, sql: SELECT v FROM t WHERE id = 1 }
    - { sql: SELECT @@server_id, on: replica }
- name: a first statement that fails, or only sets a savepoint, still opens the transaction
  only: [mariadb, mysql-8.0+]
  steps:
    - SET autocommit = 0
    - { sql: INSERT INTO t (id) VALUES (1), fails: true }
    - { as: b, sql: SELECT id FROM t WHERE id = 1 FOR UPDATE NOWAIT, fails: true }
    - ROLLBACK
    - { as: b, sql: SELECT id FROM t WHERE id = 1 FOR UPDATE NOWAIT }
    - SAVEPOINT s
    - DELETE FROM t
    - ROLLBACK TO s
    - SELECT COUNT(*) AS n FROM t
- name: COMMIT frees a table that has no transactions
  setup: [CREATE TABLE m (a INT) ENGINE = MyISAM]
  steps:
    - SET autocommit = 0
    - SELECT * FROM m
    - COMMIT
    - { as: b, sql: SET lock_wait_timeout = 2 }
    - { as: b, sql: DROP TABLE m }
- name: DDL ends a transaction, also when it fails
  steps:
    - BEGIN
    - DELETE FROM t WHERE id = 1
    - { sql: CREATE TABLE t (a INT), fails: true }
    - { sql: SELECT @@server_id, on: replica }
    - ROLLBACK
    - SELECT COUNT(*) AS n FROM t
- name: a procedure opens a transaction, also when it then fails
  setup:
    - CREATE PROCEDURE opens() BEGIN START TRANSACTION; DELETE FROM t; END
    - CREATE PROCEDURE breaks() BEGIN START TRANSACTION; DELETE FROM t; SIGNAL SQLSTATE '45000'; END
  steps:
    - CALL opens()
    - SELECT COUNT(*) AS n FROM t
    - ROLLBACK
    - { sql: CALL breaks(), fails: true }
    - SELECT COUNT(*) AS n FROM t
    - ROLLBACK
    - SELECT COUNT(*) AS n FROM t
- name: a client that vanishes is rolled back
  steps:
    - BEGIN
    - UPDATE t SET v = 0
    - { do: disconnect }
    - { as: b, sql: SELECT v FROM t ORDER BY id FOR UPDATE }
- name: the client's own XA transaction is pinned
  steps:
    - XA START 'g'
    - INSERT INTO t (v) VALUES (4)
    - { sql: COMMIT, fails: true }
    - SELECT COUNT(*) AS n FROM t
    - XA END 'g'
    - XA PREPARE 'g'
    - XA COMMIT 'g'
    - { sql: SELECT @@server_id, on: replica }
    - SELECT COUNT(*) AS n FROM t
- name: a read-only transaction has one snapshot on a replica
  setup: ['CREATE FUNCTION total() RETURNS INT READS SQL DATA RETURN (SELECT SUM(v) FROM t)']
  steps:
    # The subquery of a SET locks its rows, which under this default fails once they have changed.
    - { sql: SET innodb_snapshot_isolation = OFF, only: mariadb-11.6+ }
    - START TRANSACTION READ ONLY
    - { sql: UPDATE t SET v = 1, fails: true }
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { as: b, sql: UPDATE t SET v = 0 }
    - SET @x = (SELECT SUM(v) FROM t)
    - SELECT total() AS n, @x AS x
    - SAVEPOINT s
    - { sql: 'SELECT v FROM t WHERE id = ?', params: [1] }
    - COMMIT
    - SELECT SUM(v) AS n, @x AS x FROM t
    - UPDATE t SET v = 1
- name: DDL ends a read-only transaction
  only: mariadb
  steps:
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - CREATE TABLE u (a INT)
    - INSERT INTO u VALUES (1)
    - { as: b, sql: SELECT a FROM u }
- name: a batch that ends a read-only transaction leaves its replica
  options: { multipleStatements: true }
  steps:
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - COMMIT; BEGIN
    - INSERT INTO t (v) VALUES (4)
    - SELECT COUNT(*) AS n FROM t
    - ROLLBACK; SET autocommit = 0
    - DELETE FROM t WHERE id = 1; COMMIT
    - SET autocommit = 1
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: a procedure cannot write from a read-only transaction on a replica
  user: super
  setup: ['CREATE PROCEDURE escape() BEGIN COMMIT; SET TRANSACTION READ WRITE; DELETE FROM t; END']
  steps:
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { sql: CALL escape(), refused: Call it outside the transaction }
    - COMMIT
    - SELECT COUNT(*) AS n FROM t
- name: a read-only transaction as JDBC opens it
  steps:
    - SET SESSION TRANSACTION READ ONLY
    - SET autocommit = 0
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { sql: DELETE FROM t, fails: true }
    - COMMIT
    - { sql: SELECT @@server_id FROM t, on: replica }
    - SET autocommit = 1
    - SET SESSION TRANSACTION READ WRITE
    - SELECT /*!50720 @@session.transaction_read_only */ /*M! @@session.tx_read_only */ AS ro
    - INSERT INTO t (v) VALUES (1)
- name: BEGIN inside a transaction passes its access mode and isolation level on, on MySQL
  only: mysql
  steps:
    - SET TRANSACTION ISOLATION LEVEL READ COMMITTED
    - START TRANSACTION READ ONLY
    - SELECT COUNT(*) AS n FROM t
    - BEGIN
    - { sql: DELETE FROM t, fails: true }
    - START TRANSACTION READ WRITE
    - UPDATE t SET v = 0 WHERE id = 1
    - BEGIN
    - SELECT COUNT(*) AS n FROM t
    - { as: b, sql: INSERT INTO t (v) VALUES (4) }
    - SELECT COUNT(*) AS n FROM t
    - COMMIT
    - BEGIN
    - SELECT COUNT(*) AS n FROM t
    - { as: b, sql: INSERT INTO t (v) VALUES (5) }
    - SELECT COUNT(*) AS n FROM t
    - COMMIT
- name: each statement of a read-committed read-only transaction sees new writes
  steps:
    - SET TRANSACTION ISOLATION LEVEL READ COMMITTED
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { as: b, sql: UPDATE t SET v = 0 }
    - SELECT SUM(v) AS n FROM t
    - COMMIT
    - BEGIN
    - SELECT SUM(v) AS n FROM t
    - { as: b, sql: UPDATE t SET v = 1 }
    - SELECT SUM(v) AS n FROM t
- name: SET TRANSACTION holds for the next transaction only
  steps:
    - SET TRANSACTION READ ONLY
    - { as: b, sql: DELETE FROM t WHERE id = 3 }
    - BEGIN
    - { sql: DELETE FROM t, fails: true }
    - COMMIT
    - SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED
    - { as: b, sql: BEGIN }
    - { as: b, sql: DELETE FROM t WHERE id = 2 }
    - SELECT COUNT(*) AS n FROM t
    - SELECT COUNT(*) AS n FROM t
- name: a consistent snapshot is taken at once
  steps:
    - START TRANSACTION WITH CONSISTENT SNAPSHOT
    - { as: b, sql: DELETE FROM t }
    - SELECT COUNT(*) AS n FROM t
- name: SET SESSION does not change the access mode that a transaction passes on
  steps:
    - BEGIN
    - UPDATE t SET v = 1
    - SET SESSION TRANSACTION READ ONLY
    - COMMIT AND CHAIN
    - UPDATE t SET v = 2
    - COMMIT
    - BEGIN
    - SELECT COUNT(*) AS n FROM t
    - SET SESSION TRANSACTION READ WRITE
    - COMMIT AND CHAIN
    - { sql: UPDATE t SET v = 3, fails: true }
    - COMMIT
- name: BEGIN inside a transaction passes on the access mode in force, on MySQL
  only: mysql
  steps:
    - BEGIN
    - UPDATE t SET v = 1
    - SET SESSION TRANSACTION READ ONLY
    - BEGIN
    - UPDATE t SET v = 2
    - COMMIT
    - START TRANSACTION READ WRITE
    - BEGIN
    - UPDATE t SET v = 3
    - COMMIT
    - BEGIN
    - SELECT COUNT(*) AS n FROM t
    - SET SESSION TRANSACTION READ WRITE
    - BEGIN
    - { sql: UPDATE t SET v = 4, fails: true }
    - COMMIT
- name: SET SESSION changes neither the isolation level of an open transaction, nor what it passes on
  steps:
    - START TRANSACTION READ ONLY
    - SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED
    - &count SELECT COUNT(*) AS n FROM t
    - &insert { as: b, sql: INSERT INTO t (v) VALUES (4) }
    - *count
    - COMMIT AND CHAIN
    - *count
    - *insert
    - *count
    - BEGIN
    - *count
    - *insert
    - *count
    - COMMIT
- name: an isolation level that a batch has set is passed on like any other
  options: { multipleStatements: true }
  steps:
    - SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN
    - *count
    - BEGIN
    - *count
    - *insert
    - *count
    - COMMIT
