- name: settings reach the replicas, and no other client
  steps:
    - SET NAMES latin1 COLLATE latin1_bin
    - SET time_zone = '+05:00', SESSION sql_mode = CONCAT(@@sql_mode, ',ANSI_QUOTES')
    - SELECT FROM_UNIXTIME(0) AS t, COLLATION('a') AS c, 'a' = 'A' AS same, "v" FROM t WHERE id = 1
    - { sql: SELECT @@server_id, on: replica }
    - { as: b, sql: 'SELECT @@time_zone AS z, @@sql_mode AS m, @@collation_connection AS c' }
- name: settings that the trackers report wrongly
  steps:
    - SET character_set_results = NULL, sql_mode = ''
    - SELECT @@character_set_results AS r, @@sql_mode AS m
    - SET timestamp = 1000000000.5
    - SELECT NOW(1) AS now
    - SET timestamp = DEFAULT
    - SELECT YEAR(NOW()) > 2001 AS later
    - SET max_join_size = 2
    - SET sql_big_selects = 1
    - SELECT COUNT(*) AS n FROM t a, t b
    - SET sql_select_limit = 0
    - SET @a = 3
    - SELECT @a AS a, @@max_join_size AS j LIMIT 1
- name: settings made by a prepared statement or a procedure, also one that then fails
  setup:
    - CREATE PROCEDURE tune() SET div_precision_increment = 9
    - CREATE PROCEDURE half() BEGIN SET lc_time_names = 'de_DE'; SIGNAL SQLSTATE '45000'; END
  steps:
    - { sql: 'SET time_zone = ?', params: ['+05:00'] }
    - CALL tune()
    - { sql: CALL half(), fails: true }
    - { sql: "SET time_zone = 'nowhere'", fails: true }
    - SELECT FROM_UNIXTIME(0) AS t, 1 / 3 AS third, MONTHNAME('2001-03-01') AS m
    - { as: b, sql: 'SELECT @@lc_time_names AS l' }
- name: a setting made by a procedure that then fails, on a client that nothing has pinned
  setup:
    - CREATE PROCEDURE half() BEGIN SET lc_time_names = 'de_DE'; SIGNAL SQLSTATE '45000'; END
  steps:
    - { sql: CALL half(), fails: true }
    - SELECT @@lc_time_names AS l
    - { as: b, sql: SELECT @@lc_time_names AS l FROM t FOR UPDATE }
- name: a setting made by a trigger that then fails
  setup:
    - CREATE TRIGGER half BEFORE INSERT ON t FOR EACH ROW BEGIN SET lc_time_names = 'de_DE'; SIGNAL SQLSTATE '45000'; END
  steps:
    - { sql: INSERT INTO t (v) VALUES (1), fails: true }
    - SELECT @@lc_time_names AS l
    - { as: b, sql: SELECT @@lc_time_names AS l FROM t FOR UPDATE }
- name: a prepared statement has the settings of its own client, as of when the server applies them
  steps:
    - SET div_precision_increment = 2, lc_time_names = 'de_DE', default_week_format = 1, group_concat_max_len = 4
    - &depends
      sql: >-
        SELECT MAX(v) / 7 AS q, MONTHNAME('2001-03-01') AS m, WEEK('2001-01-01') AS w, GROUP_CONCAT('abc') AS g
        FROM t WHERE id > ? FOR UPDATE
      params: [0]
    - *depends
    - *depends
    - { <<: *depends, as: b }
    - { <<: *depends, as: b }
    - SET div_precision_increment = 6, lc_time_names = 'fr_FR', default_week_format = 0, group_concat_max_len = 6
    - *depends
    - *depends
- name: a setting for one statement does not outlast it
  only: mariadb
  steps:
    - SET STATEMENT div_precision_increment = 9 FOR SELECT 1 / 3 AS third
    - SET STATEMENT time_zone = '+09:00' FOR DO 1
    - SELECT 1 / 3 AS third, FROM_UNIXTIME(0) AS t
- name: a client's tracker settings are its own
  steps:
    - SELECT @@session_track_state_change AS s, @@session_track_transaction_info AS t
    - SET session_track_system_variables = '', session_track_state_change = OFF
    - SET time_zone = '+05:00'
    - INSERT INTO t (v) VALUES (4)
    - SELECT FROM_UNIXTIME(0) AS t, COUNT(*) AS n FROM t
    - SELECT @@session_track_system_variables AS v
- name: user variables keep their types on the replicas
  steps:
    - SET @i = -7, @u = 18446744073709551615, @d = 1.50, @f = 1e-3, @n = NULL, @b = X'00ff', @`a b` = 'é' COLLATE utf8mb4_bin
    - SELECT @i AS i, CONCAT(@u) AS u, @d AS d, @f AS f, @n AS n, @b AS b, @`A B` AS s, COLLATION(@`a b`) AS c
    - { sql: SELECT @@server_id FROM t WHERE @i = -7, on: replica }
    - { as: b, sql: 'SELECT @i AS i, @crowd AS c' }
- name: user variables set in other ways
  steps:
    - SELECT v INTO @b FROM t WHERE id = 2
    - SELECT @c := 1.50 AS c
    - SET @d = UUID()
    - INSERT INTO t (s) VALUES (@d)
    - { sql: 'SET @e = ?', params: [x] }
    - SELECT @b AS b, @c AS c, @e AS e, COUNT(*) AS n FROM t WHERE s = CONVERT(@d USING utf8mb4)
- name: user variables that a routine sets without a word from the server
  setup:
    - CREATE PROCEDURE quiet(OUT o INT) BEGIN SELECT MAX(v) INTO @hidden FROM t; SET o = 5; END
  steps:
    - CALL quiet(@o)
    - SELECT @hidden AS h, @o AS o
    - { as: b, sql: SELECT @hidden AS h }
- name: user variables that a trigger sets
  only: mariadb
  setup:
    - CREATE TRIGGER sums BEFORE INSERT ON t FOR EACH ROW SELECT COALESCE(@sum, 0) + NEW.v INTO @sum
  steps:
    - INSERT INTO t (v) VALUES (1), (2)
    - { as: b, sql: INSERT INTO t (v) VALUES (100) }
    - INSERT INTO t (v) VALUES (4)
    - SELECT @sum AS total
    - { sql: SELECT @@server_id, on: replica }
- name: a variable too large to move pins its client until it is cleared
  steps:
    - SET @big = REPEAT('x', 300000)
    - SELECT LENGTH(@big) AS n
    - { sql: SELECT @@server_id, on: primary }
    - SET @big = NULL
    - { sql: SELECT @@server_id, on: replica }
- name: a dump file's save and restore
  steps:
    - /*!40103 SET @OLD_TIME_ZONE = @@TIME_ZONE, @OLD_CHECKS = @@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS = 0 */
    - /*!40103 SET TIME_ZONE = '+00:00' */
    - SELECT @@time_zone AS z, @@foreign_key_checks AS f
    - /*!40103 SET TIME_ZONE = @OLD_TIME_ZONE, FOREIGN_KEY_CHECKS = @OLD_CHECKS */
    - SELECT @@time_zone AS z, @@foreign_key_checks AS f
- name: the schema follows the client, also when it is dropped
  user: super
  steps:
    - CREATE DATABASE `é ``x`
    - USE `é ``x`
    - SET NAMES latin1
    - SELECT HEX(DATABASE()) AS d
    - SET NAMES utf8mb4
    - DROP DATABASE `é ``x`
    - SELECT DATABASE() AS d
    - { sql: SELECT * FROM t, fails: true }
    - USE app
    - SELECT COUNT(*) AS n FROM t
- name: a prepared statement keeps the schema and mode that it was prepared in
  setup: ['CREATE TABLE IF NOT EXISTS other.t (id INT)']
  steps:
    - { sql: "SELECT COUNT(*) AS n, 'a' || 'b' AS c FROM t", params: [] }
    - USE other
    - SET sql_mode = 'PIPES_AS_CONCAT'
    - { sql: "SELECT COUNT(*) AS n, 'a' || 'b' AS c FROM t", params: [] }
    - { sql: "SELECT COUNT(*) AS n, 'a' || 'b' AS c FROM t", params: [] }
    - SELECT COUNT(*) AS n, 'a' || 'b' AS c FROM t
- name: a prepared statement after the table changed
  steps:
    - { sql: 'SELECT * FROM t WHERE id = ?', params: [1] }
    - ALTER TABLE t ADD c INT DEFAULT 3
    - { sql: 'SELECT * FROM t WHERE id = ?', params: [1] }
    - { as: b, sql: 'SELECT * FROM t WHERE id = ?', params: ['1'] }
- name: a role follows its client
  only: mariadb
  setup:
    - CREATE OR REPLACE ROLE reader
    - GRANT SELECT ON mysql.time_zone TO reader
    - GRANT reader TO app
  steps:
    - SET ROLE reader
    - SELECT CURRENT_ROLE() AS r, COUNT(*) AS n FROM mysql.time_zone
    - { sql: SELECT @@server_id, on: replica }
    - { as: b, sql: SELECT COUNT(*) FROM mysql.time_zone, fails: true }
    - SET ROLE NONE
    - { sql: SELECT COUNT(*) FROM mysql.time_zone, fails: true }
- name: a reset clears everything
  steps:
    - SET @a = 1, time_zone = '+02:00'
    - SELECT GET_LOCK('k', 0) AS got
    - BEGIN
    - DELETE FROM t
    - { do: reset }
    - SELECT @a AS a, @@time_zone AS z, DATABASE() AS d, IS_FREE_LOCK('k') AS free, COUNT(*) AS n FROM t
- name: so does a change of user
  only: [mariadb, mysql-8.0+]
  steps:
    - CREATE TEMPORARY TABLE x (a INT)
    - { do: change_user }
    - { sql: SELECT * FROM x, fails: true }
- name: a user variable set by a trigger that then fails
  setup:
    - CREATE TRIGGER half BEFORE INSERT ON t FOR EACH ROW BEGIN SET @why = 'bad'; SIGNAL SQLSTATE '45000'; END
  steps:
    - { sql: INSERT INTO t (v) VALUES (1), fails: true }
    - { as: b, sql: SELECT @why AS w FROM t FOR UPDATE }
    - SELECT @why AS w
- name: a write that fails without a trigger does not pin
  steps:
    - { sql: INSERT INTO t (id) VALUES (1), fails: true }
    - DO SLEEP(0)
    - { sql: SELECT @@server_id, on: replica }
- name: the items of a signal that were not saved are refused
  setup:
    - CREATE TRIGGER names BEFORE INSERT ON t FOR EACH ROW SIGNAL SQLSTATE '45000' SET TABLE_NAME = 't'
  steps:
    - { sql: INSERT INTO t (v) VALUES (1), fails: true }
    - { sql: GET DIAGNOSTICS CONDITION 1 @t = TABLE_NAME, refused: Read them with a SHOW WARNINGS }
- name: the types that one client binds do not change what another's values mean
  user: super
  one_connection: true
  setup: ['CREATE TABLE codes (code VARCHAR(10) PRIMARY KEY)', "INSERT INTO codes VALUES ('7'), ('07'), ('007')"]
  steps:
    - { as: b, sql: &find 'SELECT code FROM codes WHERE code = ?', params: [none] }
    - { sql: *find, params: [7] }
    - { as: b, sql: *find, params: ['007'] }
    - { as: b, sql: &echo 'SELECT ? AS x FROM t FOR UPDATE', params: ['007'] }
    - { sql: *echo, params: [1.5] }
    - { as: b, sql: *echo, params: ['007'] }
    - { as: b, sql: &remove 'DELETE FROM codes WHERE code = ?', params: [none] }
    - { sql: *remove, params: [5] }
    - { as: b, sql: *remove, params: ['007'] }
    - SELECT code FROM codes ORDER BY code
- name: a statement that the server prepares again does not carry one client's settings to another
  user: super
  one_connection: true
  steps:
    - { as: b, sql: &divide 'SELECT v / 7 AS q, v || id AS c FROM t WHERE id = ? FOR UPDATE', params: [1] }
    - { sql: *divide, params: [1] }
    - SET div_precision_increment = 9, sql_mode = 'PIPES_AS_CONCAT'
    - ALTER TABLE t ADD z INT
    - { sql: *divide, params: [0] }
    - { as: b, sql: *divide, params: [1] }
- name: the type of one client's user variable does not change another's prepared statement
  user: super
  one_connection: true
  setup: ['CREATE TABLE codes (code VARCHAR(10))', "INSERT INTO codes VALUES ('9'), ('100')"]
  steps:
    - { as: b, sql: SET @x = 10 }
    - { sql: &below 'SELECT code FROM codes WHERE code < @x AND 1 > ? FOR UPDATE', params: [0] }
    - { as: b, sql: *below, params: [0] }
- name: settings that shape a prepared statement stay with their client
  only: mariadb
  one_connection: true
  setup:
    - CREATE TABLE history (x INT) WITH SYSTEM VERSIONING
    - SET STATEMENT timestamp = 1600000000 FOR INSERT INTO history VALUES (1)
    - UPDATE history SET x = 2
  steps:
    - SET system_versioning_asof = '2021-01-01', sql_if_exists = 1, old_mode = ''
    - { as: b, sql: &then 'SELECT x, CHARSET(CONVERT(? USING utf8)) AS c FROM history', params: [a] }
    - { sql: *then, params: [a] }
    - { as: b, sql: *then, params: [a] }
    - { as: b, sql: DROP TABLE missing, params: [], fails: true }
    - { sql: DROP TABLE missing, params: [] }
    - { as: b, sql: DROP TABLE missing, params: [], fails: true }
- name: the optimizer's switches stay with their client's prepared statement
  one_connection: true
  steps:
    - SET optimizer_switch = 'derived_merge=off'
    - { as: b, sql: &merged 'SELECT v FROM (SELECT v FROM t ORDER BY v DESC) x, (SELECT 1) y WHERE v > ?', params: [0] }
    - { sql: *merged, params: [0] }
    - { as: b, sql: *merged, params: [0] }
- name: a role that a failing procedure gives up stays given up
  only: mariadb
  one_connection: true
  setup:
    - CREATE ROLE IF NOT EXISTS visitor
    - GRANT visitor TO app
    - CREATE PROCEDURE leaves() SQL SECURITY INVOKER BEGIN SET ROLE NONE; SIGNAL SQLSTATE '45000'; END
  steps:
    - SET ROLE visitor
    - { sql: CALL leaves(), fails: true }
    - { as: b, sql: SELECT v FROM t FOR UPDATE }
    - SELECT CURRENT_ROLE() AS r
- name: an ordinary table is not taken for a routine's temporary one
  user: super
  one_connection: true
  setup: ['CREATE PROCEDURE assigns() SET @z = 1']
  steps:
    - CREATE TABLE first (a INT)
    - { as: b, sql: CREATE TABLE second (a INT) }
    - { as: b, sql: CALL assigns() }
    - SELECT v FROM t FOR UPDATE
    - { as: b, sql: SELECT @z AS z }
- name: SHOW VARIABLES has the client's own insert id
  one_connection: true
  steps:
    - INSERT INTO t (v) VALUES (1)
    - { as: b, sql: SHOW VARIABLES LIKE 'last_insert_id' }
    - SHOW SESSION VARIABLES LIKE 'last_insert_id'
- name: a statement is prepared again in a transaction although a setting cannot be changed there
  # MySQL 5.7 itself would log the statement with its `?`, which stops its replicas.
  only: [mariadb, mysql-8.0+]
  user: super
  one_connection: true
  steps:
    - { sql: &adds 'INSERT INTO t (v) VALUES (?)', params: [1] }
    - SET binlog_format = 'MIXED', binlog_direct_non_transactional_updates = ON
    - BEGIN
    - UPDATE t SET v = 0
    - { sql: *adds, params: [2] }
    - COMMIT
- name: a moment in the past stays the same moment on any connection, and in another time zone
  only: mariadb
  setup:
    - CREATE TABLE history (x INT) WITH SYSTEM VERSIONING
    - SET STATEMENT timestamp = 1500000000 FOR INSERT INTO history VALUES (1)
    - SET STATEMENT timestamp = 1591012800 FOR UPDATE history SET x = 2
  steps:
    - SET time_zone = '+05:00'
    - SET system_versioning_asof = '2020-06-01 15:00:00.25'
    - &past SELECT x, @@system_versioning_asof AS moment FROM history
    - { as: b, sql: *past }
    - SET time_zone = '-05:00'
    - { as: b, sql: *past }
    - *past
    - SET system_versioning_asof = DEFAULT
    - *past
