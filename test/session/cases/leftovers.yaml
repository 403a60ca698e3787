- name: LAST_INSERT_ID is the generated id, in any spelling, and nobody else's
  steps:
    - INSERT INTO t (v) VALUES (1)
    - INSERT INTO t (id) VALUES (900)
    - SELECT 1 + last_insert_id( ) AS n, @@identity AS i
    - INSERT INTO t (v) VALUES (LAST_INSERT_ID())
    - SELECT v FROM t WHERE id = LAST_INSERT_ID()
    - UPDATE t SET v = LAST_INSERT_ID(v + 5) WHERE id = 1
    - { sql: SELECT LAST_INSERT_ID() AS n, params: [] }
    - SET last_insert_id = 77
    - SELECT @@last_insert_id AS n
    - { as: b, sql: SELECT LAST_INSERT_ID() AS n }
- name: a view, a function and a trigger see the client's insert id and variables
  setup:
    - CREATE VIEW latest AS SELECT LAST_INSERT_ID() AS id
    - CREATE FUNCTION who() RETURNS CHAR(9) NO SQL RETURN @a
    - CREATE VIEW whoami AS SELECT who() AS name
    - CREATE TRIGGER stamp BEFORE UPDATE ON t FOR EACH ROW SET NEW.s = CONCAT_WS('/', @a, LAST_INSERT_ID())
  steps:
    - INSERT INTO t (v) VALUES (1)
    - SET @a = 'ann'
    - SELECT * FROM latest
    - SELECT * FROM whoami
    - UPDATE t SET v = 0 WHERE id = 1
    - { as: b, sql: UPDATE t SET v = 0 WHERE id = 2 }
    - SELECT s FROM t WHERE id < 3
- name: FOUND_ROWS and ROW_COUNT keep their values, types and column names
  steps:
    - { sql: SELECT SQL_CALC_FOUND_ROWS id FROM t ORDER BY id LIMIT 1, params: [] }
    - SET time_zone = '+01:00'
    - SELECT FOUND_ROWS(), found_rows( ) + 1
    - SELECT id FROM t WHERE id < 3
    - { sql: SELECT FOUND_ROWS(), params: [] }
    - SELECT id FROM t ORDER BY id LIMIT 1, 1
    - SELECT FOUND_ROWS() AS n, ROW_COUNT() AS r
    - UPDATE t SET v = v + 1 WHERE id < 3
    - INSERT INTO t (v) VALUES (ROW_COUNT())
    - SET @n = ROW_COUNT()
    - SELECT ROW_COUNT(), @n AS n, v FROM t WHERE id = 4
- name: a routine reads the counts of the statement before it
  only: mariadb
  setup:
    - CREATE PROCEDURE changed() SELECT ROW_COUNT() AS n
    - CREATE FUNCTION matched() RETURNS INT NO SQL RETURN FOUND_ROWS()
  steps:
    - UPDATE t SET v = v + 1 WHERE id < 3
    - CALL changed()
    - SELECT SQL_CALC_FOUND_ROWS id FROM t LIMIT 1
    - SELECT matched() AS n
    - DELETE FROM t WHERE id < 3
    - GET DIAGNOSTICS @n = ROW_COUNT
    - SELECT @n AS n
- name: warnings come from the statement before, and last as long as on a server
  steps:
    - SELECT CAST(s AS SIGNED) AS n FROM t WHERE id < 3
    - SHOW WARNINGS
    - SHOW WARNINGS LIMIT 1, 1
    - SHOW COUNT(*) WARNINGS
    - SHOW ERRORS
    - INSERT IGNORE INTO t (id) VALUES (1)
    - SELECT 1
    - SHOW WARNINGS
    - SELECT @@warning_count AS n
    - SELECT id FROM t WHERE id = 1
    - SHOW WARNINGS
    - { as: b, sql: SHOW WARNINGS }
- name: an error can be asked about afterwards
  steps:
    - { sql: INSERT INTO t (id) VALUES (1), fails: true }
    - SELECT @@error_count AS n
    - { sql: INSERT INTO t (id) VALUES (2), fails: true }
    - GET DIAGNOSTICS CONDITION 1 @code = MYSQL_ERRNO, @state = RETURNED_SQLSTATE, @text = MESSAGE_TEXT
    - SELECT @code AS code, @state AS state, @text AS text
    - DROP TABLE IF EXISTS missing
    - SHOW WARNINGS
- name: a prepared SHOW WARNINGS
  only: mariadb
  steps:
    - { sql: SHOW WARNINGS, params: [] }
    - SELECT CAST(s AS SIGNED) AS n FROM t
    - { sql: SHOW WARNINGS, params: [] }
- name: warnings outlast a change of settings
  only: [mariadb, mysql-8.0+]
  steps:
    - SELECT CAST(s AS SIGNED) AS n FROM t
    - SET time_zone = '+01:00'
    - SHOW WARNINGS
- name: FOUND_ROWS() after a batch without a query
  options: { multipleStatements: true }
  steps:
    - SELECT id FROM t
    - { as: b, sql: SELECT id FROM t WHERE id = 1 FOR UPDATE }
    - BEGIN; DELETE FROM t WHERE id = 2; COMMIT
    - SELECT FOUND_ROWS() AS n
    - SELECT id FROM t
    - BEGIN; UPDATE t SET v = 5 WHERE id = 1; COMMIT
    - SELECT FOUND_ROWS() AS n
- name: a calculated FOUND_ROWS() outlasts a procedure without a query
  setup:
    - CREATE PROCEDURE quiet() DELETE FROM t WHERE id = 99
  steps:
    - SELECT SQL_CALC_FOUND_ROWS id FROM t ORDER BY id LIMIT 2
    - { as: b, sql: SELECT id FROM t WHERE id = 1 FOR UPDATE }
    - CALL quiet()
    - SELECT FOUND_ROWS() AS n
