# What a login gives, and values that would otherwise describe a pooled connection.
- name: an account's limit on statement time outlasts a reset of the connection and another client's setting
  only: mariadb
  one_connection: true
  steps:
    - { as: dba, user: super, sql: ALTER USER app WITH MAX_STATEMENT_TIME 50 }
    - { as: b, sql: SET @scratch = 1 }
    - { as: b, do: disconnect }
    - SELECT @@max_statement_time
    - { as: c, sql: SET max_statement_time = 7 }
    - SELECT @@max_statement_time
    - { as: dba, sql: ALTER USER app WITH MAX_STATEMENT_TIME 0 }
- name: an interactive client keeps interactive_timeout likewise
  one_connection: true
  options: { flags: [INTERACTIVE] }
  steps:
    - { as: dba, user: super, sql: SET GLOBAL interactive_timeout = 4321 }
    - { as: dba, do: disconnect }
    - { as: b, sql: SET @scratch = 1 }
    - { as: b, do: disconnect }
    - SELECT @@wait_timeout
    - { as: c, sql: SET wait_timeout = 77 }
    - SELECT @@wait_timeout
    - { as: root, user: super, sql: SET GLOBAL interactive_timeout = DEFAULT }
- name: a schema's character set outlasts a reset of the connection
  one_connection: true
  setup: [ALTER DATABASE app CHARACTER SET latin1]
  steps:
    - { as: c, sql: DO 0 }
    - { as: b, sql: SET @scratch = 1 }
    - { as: b, do: disconnect }
    - { as: c, sql: SELECT @@character_set_database }
- name: a new client has the schema's new character set, also on a connection that was busy at the change
  only: mariadb
  setup: [ALTER DATABASE app CHARACTER SET latin1]
  steps:
    - { as: b, sql: BEGIN }
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - ALTER DATABASE app CHARACTER SET utf8mb4
    - { as: b, sql: COMMIT }
    - { as: b, do: disconnect }
    - { as: c, sql: CREATE FUNCTION echo (x VARCHAR(9)) RETURNS VARCHAR(9) DETERMINISTIC RETURN x }
    - { as: c, sql: "SELECT CHARSET(echo('a')) AS c, @@character_set_database AS d" }

- name: last_gtid is the client's own
  only: mariadb
  one_connection: true
  options: { multipleStatements: true }
  setup: [CREATE TABLE m (a INT PRIMARY KEY) ENGINE = MyISAM]
  steps:
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - SELECT @@last_gtid, @@SESSION.last_gtid
    - SHOW VARIABLES LIKE 'last_gtid'
    - SELECT variable_value FROM information_schema.session_variables WHERE variable_name = 'last_gtid'
    - UPDATE t SET v = 12 WHERE id = 1; SET @own = @@gtid_binlog_pos; SELECT @@last_gtid = @own AS own
    - { as: b, sql: UPDATE t SET v = 13 WHERE id = 1 }
    - { sql: 'SELECT @@last_gtid = @own AS own, ? AS p', params: [1] }
    - { sql: 'INSERT INTO m VALUES (1), (1)', fails: true }
    - SET @own = @@gtid_binlog_pos
    - { as: b, sql: UPDATE t SET v = 14 WHERE id = 1 }
    - SELECT @@last_gtid = @own AS own
    - do: reset
    - SELECT @@last_gtid
- name: pseudo_thread_id is the id of the greeting, until it is set
  user: super
  steps:
    - { sql: 'SELECT @@pseudo_thread_id = $ID AS a, @@session.pseudo_thread_id = CONNECTION_ID() AS b', id_of: a }
    - SET @id = @@pseudo_thread_id
    - SELECT @id = CONNECTION_ID() AS same
    - SET @@session.pseudo_thread_id = 5
    - SELECT @@pseudo_thread_id, CONNECTION_ID()
    - SHOW VARIABLES LIKE 'pseudo_thread_id'
- name: the variables show the client's trackers, and not the proxy's
  steps:
    - SHOW VARIABLES LIKE 'session_track_s%'
    - { sql: "SHOW VARIABLES LIKE 'session_track_transaction_info'", params: [] }
- name: the list of user variables is the client's own
  only: mariadb
  steps:
    - SET @mine = 1, @text = 'a'
    - { as: b, sql: SET @theirs = 2 }
    - SELECT variable_name, variable_value FROM information_schema.user_variables ORDER BY 1
    - { as: b, sql: SHOW USER_VARIABLES }
    - { as: c, sql: SELECT COUNT(*) AS n FROM information_schema.USER_VARIABLES }
- name: the list of user variables is the client's own, in the performance schema
  only: mysql-8.0+
  user: super
  steps:
    - SET @mine = 1
    - SELECT variable_name FROM performance_schema.user_variables_by_thread WHERE thread_id = PS_CURRENT_THREAD_ID()
- name: a client finds itself and another in the process list, under any spelling
  steps:
    - { as: b, sql: DO 0 }
    - { sql: 'SELECT user, Db, command, info FROM information_schema.processlist WHERE id = $ID', id_of: b }
    - SELECT p.INFO FROM information_schema.PROCESSLIST p WHERE p.id = CONNECTION_ID()
    - { sql: 'SELECT command AS c FROM information_schema.processlist WHERE id = CONNECTION_ID() + ?', params: [0] }
    - SELECT information_schema.processlist.user FROM information_schema.processlist WHERE processlist.id = CONNECTION_ID()
    - SELECT info FROM information_schema.processlist WHERE id = CONNECTION_ID() AND 'é' <> '\\'
    - SELECT user FROM information_schema.processlist WHERE user COLLATE utf8_bin = 'app' AND id = CONNECTION_ID()
    - CREATE TEMPORARY TABLE seen SELECT id, user FROM information_schema.processlist WHERE id = CONNECTION_ID()
    - SELECT user, id = CONNECTION_ID() AS own FROM seen
    - USE information_schema
    - { sql: SELECT COUNT(*) AS n FROM processlist WHERE id = $ID, id_of: b }

- name: a read-only transaction on a replica shows the primary's system variables
  steps:
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - SELECT @@read_only, @@GLOBAL.read_only, @@long_query_time, @@time_zone, v FROM t WHERE id = 1
    - {
        sql: 'SELECT @@datadir = @@global.datadir AS same, @@init_file, v FROM t WHERE id = ? + @@read_only',
        params: [1],
      }
    - { sql: 'SELECT @@no_such_variable, v FROM t', fails: true }
    - COMMIT
- name: a conflict under snapshot isolation ends a read-only transaction on a replica, and nothing else
  only: mariadb
  setup:
    ['CREATE FUNCTION shared() RETURNS INT READS SQL DATA RETURN (SELECT v FROM t WHERE id = 1 LOCK IN SHARE MODE)']
  steps:
    - SET innodb_snapshot_isolation = ON
    - START TRANSACTION READ ONLY
    - { sql: SELECT @@server_id FROM t, on: replica }
    - { as: b, sql: UPDATE t SET v = 11 WHERE id = 1 }
    - { as: b, sql: SELECT @@server_id FROM t, on: replica }
    - { sql: SELECT shared(), fails: true }
    - SELECT @@in_transaction
    - SELECT v FROM t WHERE id = 1
