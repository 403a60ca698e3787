- name: a conflict under snapshot isolation rolls the whole transaction back
  only: mariadb-11.6+
  steps:
    - BEGIN
    - SELECT v FROM t WHERE id = 1
    - UPDATE t SET v = 21 WHERE id = 2
    - SAVEPOINT s
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - { sql: UPDATE t SET v = 12 WHERE id = 1, fails: true }
    - SHOW WARNINGS
    - { sql: SELECT @@server_id FROM t, on: replica }
    - SELECT @@in_transaction AS open
    - { sql: ROLLBACK TO s, fails: true }
    - UPDATE t SET v = 31 WHERE id = 3
    - ROLLBACK
    - { as: b, sql: SELECT v FROM t ORDER BY id }
- name: without autocommit, the statement after such a conflict begins a new transaction
  only: mariadb-11.6+
  steps:
    - SET autocommit = 0
    - SELECT v FROM t WHERE id = 1
    - UPDATE t SET v = 21 WHERE id = 2
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - { sql: 'UPDATE t SET v = ? WHERE id = 1', params: [12], fails: true }
    - SELECT @@in_transaction AS open
    - SELECT v FROM t ORDER BY id
    - UPDATE t SET v = 31 WHERE id = 3
    - { as: b, sql: SELECT v FROM t ORDER BY id }
    - COMMIT
    - { as: b, sql: SELECT v FROM t ORDER BY id }
- name: such a conflict ends the transaction also where a procedure handles it
  only: mariadb-11.6+
  setup:
    - CREATE PROCEDURE tries() BEGIN DECLARE CONTINUE HANDLER FOR 1020 SET @lost = 1; UPDATE t SET v = 12; END
  steps:
    - BEGIN
    - SELECT v FROM t WHERE id = 1
    - UPDATE t SET v = 21 WHERE id = 2
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - CALL tries()
    - SELECT @lost AS lost, @@in_transaction AS open
    - COMMIT
    - SELECT v FROM t ORDER BY id
- name: the subquery of a SET meets such a conflict in a read-only transaction
  only: mariadb-11.6+
  steps:
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { as: b, sql: UPDATE t SET v = 0 }
    - { as: b, sql: SELECT @@server_id FROM t, on: replica }
    - { sql: SET @x = (SELECT SUM(v) FROM t), fails: true }
    - SELECT @x AS x, @@in_transaction AS open
    - ROLLBACK
    - UPDATE t SET v = 1
- name: both names of the isolation level and the access mode follow their client
  only: mariadb-11.1+
  steps:
    - SET tx_isolation = 'READ-COMMITTED'
    - &names SELECT @@tx_isolation AS a, @@transaction_isolation AS b, @@tx_read_only AS c, @@transaction_read_only AS d
    - SET transaction_isolation = 'SERIALIZABLE', tx_read_only = 1
    - *names
    - { as: b, sql: *names }
    - { sql: UPDATE t SET v = 1, fails: true }
    - SET transaction_read_only = 0
    - UPDATE t SET v = 1
- name: the default collations of character sets follow their client
  only: mariadb-11.2+
  steps:
    - &collations SELECT COLLATION('a') AS a, COLLATION(_utf8mb4 'a') AS b, COLLATION(CONVERT(v USING utf8mb4)) AS c FROM t
    - SET NAMES utf8mb4
    - *collations
    - SET character_set_collations = 'utf8mb4=utf8mb4_bin'
    - *collations
    - { as: b, sql: *collations }
    - SET NAMES utf8mb4
    - *collations
    - SET character_set_collations = ''
    - SET NAMES utf8mb4
    - *collations
    - SET NAMES utf8mb4 COLLATE uca1400_as_cs
    - SET @a = 'a'
    - SELECT COLLATION(@a) AS c, @a = 'A' AS same FROM t
    - { sql: SELECT @@server_id FROM t WHERE @a = 'a', on: replica }
    - do: reset
    - *collations
- name: a prepared statement has the default collations of its own client
  only: mariadb-11.2+
  steps:
    - SET character_set_collations = 'utf8mb4=utf8mb4_bin'
    - &prepared { sql: "SELECT COLLATION(_utf8mb4 'a') AS c FROM t WHERE id = ? FOR UPDATE", params: [1] }
    - { <<: *prepared, as: b }
    - SET character_set_collations = ''
    - *prepared
    - { <<: *prepared, as: b }
- name: a redirect stays with the client that set it
  only: mariadb-11.3+
  steps:
    - SET redirect_url = 'mariadb://127.0.0.1:1'
    - SELECT @@redirect_url AS url
    - { as: b, sql: SELECT @@redirect_url AS url }
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: MariaDB's vectors are searched on a replica
  only: mariadb-11.8+
  setup: ['CREATE TABLE e (id INT PRIMARY KEY, v VECTOR(2) NOT NULL, VECTOR INDEX (v))']
  steps:
    - INSERT INTO e VALUES (1, VEC_FromText('[1,2]')), (2, VEC_FromText('[5,5]'))
    - SET @near = VEC_FromText('[4,4]'), mhnsw_ef_search = 30
    - SELECT id, v, VEC_ToText(v) AS text FROM e ORDER BY VEC_DISTANCE(v, @near) LIMIT 1
    - { sql: 'SELECT @@server_id FROM e ORDER BY VEC_DISTANCE_EUCLIDEAN(v, @near) LIMIT 1', on: replica }
- name: MySQL's vectors are read on a replica
  only: mysql-9.0+
  steps:
    - CREATE TABLE e (id INT PRIMARY KEY, v VECTOR(2))
    - { sql: 'INSERT INTO e VALUES (1, TO_VECTOR(?))', params: ['[1,2]'] }
    - SELECT v INTO @v FROM e
    - { sql: 'SELECT v, FROM_VECTOR(@v) AS text, v = TO_VECTOR(?) AS same FROM e', params: ['[1,2]'] }
    - { sql: "SELECT @@server_id, VECTOR_DIM(v), FROM_VECTOR(v) FROM e WHERE v = TO_VECTOR('[1,2]')", on: replica }
- name: a stored function that writes is no built-in, although another server has one of its name
  only: [mariadb-11.8+, mysql-8.0, mysql-9.0+]
  user: super
  setup:
    - CREATE FUNCTION /*M! etag */ /*!50700 uuid_v7 */ (n INT) RETURNS INT BEGIN UPDATE t SET v = v + n; RETURN 1; END
  steps:
    - { sql: 'SELECT @@server_id, etag(1)', on: primary, only: mariadb }
    - { sql: 'SELECT @@server_id, uuid_v7(1)', on: primary, only: mysql }
    - SELECT v FROM t ORDER BY id
- name: a statement that is explained for another schema sees the client's variables, and what it sets is kept
  only: mysql-9.0+
  setup: ['CREATE FUNCTION counted() RETURNS INT READS SQL DATA RETURN @n := @n + 1']
  steps:
    - SET @n = 5
    - SET explain_json_format_version = 2
    - EXPLAIN ANALYZE FORMAT = JSON INTO @plan FOR SCHEMA app SELECT counted() FROM t
    - SELECT @n AS n FROM t
- name: a quote in a routine's body between dollar signs hides nothing after it
  only: mysql-9.0+
  options: { multipleStatements: true }
  steps:
    - |
      CREATE PROCEDURE js() LANGUAGE JAVASCRIPT AS $js$ // It's empty; $$
      $js$; SELECT GET_LOCK('k', 0) AS got
    - { sql: SELECT @@server_id FROM t, on: primary }
    - { as: b, sql: "SELECT GET_LOCK('k', 0) AS got" }
    - SELECT RELEASE_LOCK('k') AS released
- name: each switch that a routine sets follows its client, though the tracker has one name for them all
  only: mariadb
  one_connection: true
  setup:
    - CREATE PROCEDURE lax() SET foreign_key_checks = 0
    - CREATE PROCEDURE laxer() SET unique_checks = 0, sql_notes = 0
    - CREATE PROCEDURE strict() BEGIN SET unique_checks = 1, sql_safe_updates = 1; SIGNAL SQLSTATE '45000'; END
  steps:
    - CALL lax()
    - CALL laxer()
    - &switches SELECT @@foreign_key_checks AS f, @@unique_checks AS u, @@sql_notes AS n, @@sql_safe_updates AS s
    - { as: b, sql: *switches }
    - *switches
    - { sql: CALL strict(), fails: true }
    - { as: b, sql: *switches }
    - *switches
- name: a clock that a routine sets follows its client, though the tracker reports only its commit
  only: mariadb
  one_connection: true
  setup: [CREATE PROCEDURE stops() BEGIN UPDATE t SET v = v + 1; SET timestamp = 1000; END]
  steps:
    - UPDATE t SET v = 1
    - CALL stops()
    - &stopped SELECT UNIX_TIMESTAMP() = 1000 AS stopped FROM t WHERE id = 1 FOR UPDATE
    - { as: b, sql: *stopped }
    - *stopped
- name: the next id that a routine sets stays with its client
  only: mariadb
  setup: [CREATE PROCEDURE skips() BEGIN UPDATE t SET v = v + 1; SET insert_id = 70; END]
  steps:
    - UPDATE t SET v = 1
    - CALL skips()
    - { sql: SELECT @@server_id FROM t, on: primary }
    - { as: b, sql: INSERT INTO t (v) VALUES (1) }
    - INSERT INTO t (v) VALUES (2)
- name: setting the clock is no commit
  only: mariadb
  one_connection: true
  steps:
    - { as: b, sql: UPDATE t SET v = 1 }
    - SET timestamp = 1000
    - SELECT @@last_gtid
