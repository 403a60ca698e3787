import datetime
import decimal
import sys
import tempfile

import pymysql
from pymysql.constants import CLIENT


def connect(**options):
    return pymysql.connect(
        host="127.0.0.1", port=int(sys.argv[1]), user="app", password="app", database="app", charset="utf8mb4", **options
    )


def one(connection, sql, args=None):
    with connection.cursor() as cursor:
        cursor.execute(sql, args)
        return (cursor.fetchone() or [None])[0]


writer = connect(client_flag=CLIENT.MULTI_STATEMENTS, local_infile=True)  # PyMySQL's default: autocommit off.
reader = connect(autocommit=True)
cursor = writer.cursor()
cursor.execute(
    "CREATE TABLE item (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40) UNIQUE, price DECIMAL(8,2),"
    " made DATETIME(6), data LONGBLOB) CHARSET utf8mb4"
)
row = ("it's \\ \U0001F600", decimal.Decimal("12.50"), datetime.datetime(2024, 2, 29, 1, 2, 3, 4), bytes(range(256)))
cursor.execute("INSERT INTO item (name, price, made, data) VALUES (%s, %s, %s, %s)", row)
print("insert id", cursor.lastrowid)
print("before commit", one(reader, "SELECT COUNT(*) FROM item"))
writer.commit()
print("after commit", one(reader, "SELECT COUNT(*) FROM item"))

with reader.cursor() as rows:
    rows.execute("SELECT name, price, made, data FROM item")
    print("round trip", rows.fetchone() == row, rows.description)

print("many", cursor.executemany("INSERT INTO item (name) VALUES (%s)", [(f"n{i}",) for i in range(500)]))
writer.rollback()
print("after rollback", one(reader, "SELECT COUNT(*) FROM item"))

try:
    cursor.execute("INSERT INTO item (name) VALUES (%s)", row[:1])
except pymysql.IntegrityError as error:
    print("duplicate", error.args[0])

with tempfile.NamedTemporaryFile("w") as file:
    file.write("".join(f"line {i}\n" for i in range(3000)))
    file.flush()
    print("loaded", cursor.execute("LOAD DATA LOCAL INFILE %s INTO TABLE item (name)", (file.name,)))
writer.commit()

with reader.cursor(pymysql.cursors.SSCursor) as stream:
    stream.execute("SELECT name FROM item")
    print("streamed", sum(1 for _ in stream))

cursor.execute("SELECT 1; SELECT 2")
first = cursor.fetchone()
cursor.nextset()
print("results", first, cursor.fetchone())

cursor.execute("CREATE PROCEDURE twice(n INT, OUT result INT) SET result = 2 * n")
cursor.callproc("twice", (21, 0))
print("out parameter", one(writer, "SELECT @_twice_1"))
writer.commit()

one(reader, "SELECT CAST('1x' AS SIGNED)")
print("warnings", reader.show_warnings())
reader.ping(reconnect=False)
reader.select_db("information_schema")
print("schema", one(reader, "SELECT DATABASE()"))
reader.select_db("app")

for _ in range(50):
    print("server", one(reader, "SELECT @@server_id"))
