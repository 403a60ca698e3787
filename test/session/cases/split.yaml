- name: reads go to replicas, and what may lock or write does not
  steps:
    - { sql: "/* app=web */\n\tSELECT @@server_id FROM t LIMIT 1;", on: replica }
    - { sql: "SELECT @@server_id FROM t WHERE s <> 'x for update; delete @a'", on: replica }
    - { sql: 'SELECT @@server_id FROM t WHERE id = ?', params: [1], on: replica }
    - { sql: 'SELECT @@server_id FROM t /*!50000 LOCK IN SHARE MODE */', on: primary }
    - { sql: 'SELECT @@server_id FROM t WHERE id = ? FOR UPDATE', params: [1], on: primary }
    - { sql: 'SELECT /* shunt:primary */ @@server_id', on: primary }
- name: the route variable steers a connection until it is cleared
  steps:
    - SET @shunt_route = 'primary'
    - { sql: SELECT @@server_id FROM t, on: primary }
    - { sql: /* shunt:replica */ SELECT @@server_id FROM t, on: replica }
    - SET @shunt_route = NULL
    - { sql: SELECT @@server_id FROM t, on: replica }
- name: a statement runs once on the server whose plan the client has seen
  steps:
    - EXPLAIN SELECT @@server_id FROM t WHERE id = 1
    - { sql: SELECT @@server_id FROM t WHERE id = 2, on: primary }
    - { sql: SELECT @@server_id FROM t WHERE id = 2, on: replica }
- name: a write hidden in a function or a view runs once, for a user whom read_only does not stop
  user: super
  setup:
    - CREATE FUNCTION bump() RETURNS INT NO SQL BEGIN UPDATE t SET v = v + 1 WHERE id = 1; RETURN 1; END
    - CREATE VIEW bumped AS SELECT bump() AS b
    - CREATE VIEW twice AS SELECT b FROM bumped
    - CREATE VIEW simple AS SELECT id FROM t
  steps:
    - SELECT bump() AS b
    - SELECT * FROM twice
    - { sql: SELECT * FROM bumped, params: [] }
    - SELECT v FROM t WHERE id = 1
    - { sql: SELECT @@server_id FROM simple, on: replica }
- name: a write behind a read in one packet
  user: super
  options: { multipleStatements: true }
  steps:
    - SELECT 1 AS a; UPDATE t SET v = v + 1; SELECT ROW_COUNT() AS n
    - SELECT v FROM t ORDER BY id; SELECT FOUND_ROWS() AS n
    - { sql: INSERT INTO t (v) VALUES (1); SELECT * FROM missing, fails: true }
    - SELECT LAST_INSERT_ID() AS id, COUNT(*) AS n FROM t
- name: errors arrive as the server sent them
  steps:
    - { sql: SELECT * FROM missing, fails: true }
    - SHOW ERRORS
    - { sql: 'DO 1; DELETE FROM t', fails: true }
    - { sql: USE mysql, fails: true }
    - { sql: 'SELECT nothing FROM t WHERE id = ?', params: [1], fails: true }
    - SELECT DATABASE() AS d, COUNT(*) AS n FROM t
- name: a procedure with two results
  setup: ['CREATE PROCEDURE two() BEGIN SELECT 1 AS a; UPDATE t SET v = 5; SELECT v FROM t; END']
  steps:
    - CALL two()
    - { sql: CALL two(), params: [] }
- name: results that a routine sends while its own cursor is open
  only: mariadb
  steps:
    - FOR r IN (SELECT id FROM t) DO EXECUTE IMMEDIATE 'SELECT 1 AS x LIMIT 0'; END FOR
- name: KILL takes the id from the handshake, and only by itself
  options: { multipleStatements: true }
  steps:
    - BEGIN
    - DELETE FROM t
    - { as: b, sql: SELECT CONNECTION_ID() = $ID AS same, id_of: b }
    - { as: b, sql: 'SELECT CONNECTION_ID() = $ID AS same, ? AS p', params: [1], id_of: b }
    - { as: b, sql: DO 1; KILL 5, refused: KILL works only }
    - { as: b, sql: "PREPARE k FROM 'KILL 5'", refused: KILL works only }
    - { as: b, sql: SET @victim = $ID, id_of: a }
    - { as: b, sql: KILL @victim + 0 }
    - { as: b, sql: SELECT COUNT(*) AS n FROM t FOR UPDATE }
    - { as: b, sql: KILL 999999, fails: true }
    - { as: b, sql: KILL QUERY CONNECTION_ID(), fails: true }
