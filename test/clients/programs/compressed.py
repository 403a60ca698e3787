"""Connector/Python with compression: in pure Python, or on libmysqlclient."""
import hashlib, io, sys
import mysql.connector

port, file, kind = sys.argv[1:]
connection = mysql.connector.connect(
    host='127.0.0.1', port=int(port), user='app', password='app', database='app', autocommit=True,
    compress=True, use_pure=kind == 'pure', ssl_disabled=True, allow_local_infile=True)
cursor = connection.cursor()


def rows(sql):
    cursor.execute(sql)
    return cursor.fetchall()


print('compression', rows("SHOW STATUS LIKE 'Compression'")[0][1])
large = 'abcdefgh' * (17 << 17)
print('large', hashlib.md5(rows(f"SELECT '{large}' AS v")[0][0].encode()).hexdigest())
print('rows', len(rows('SELECT * FROM many')))
first = rows('CALL two()')[0][0]
cursor.nextset()
print('results', first, len(cursor.fetchall()[0][0]))
cursor.nextset()
cursor.execute(f"LOAD DATA LOCAL INFILE '{file}' INTO TABLE loaded")
print('loaded', cursor.rowcount)
try:
    rows('SELECT nothing')
except mysql.connector.Error as error:
    print('error', error.errno)

prepared = connection.cursor(prepared=True)
blob = large[:3100010].encode()
prepared.execute('SELECT LENGTH(?)', (io.BytesIO(blob) if kind == 'pure' else blob,))
print('long data', prepared.fetchall()[0][0])
prepared.close()
connection.cmd_reset_connection()
# The pure driver refuses to change user while it compresses.
if kind != 'pure':
    connection.cmd_change_user('super', 'super', 'app')
cursor = connection.cursor()
print('user', rows('SELECT CURRENT_USER()')[0][0])
