// Takes the data source name.
package main

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"
)

var ctx = context.Background()

type querier interface {
	QueryRowContext(context.Context, string, ...any) *sql.Row
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func one(on querier, query string, args ...any) (value string) {
	check(on.QueryRowContext(ctx, query, args...).Scan(&value))
	return
}

// The server's error number, or whatever else came instead.
func refusal(_ sql.Result, err error) any {
	var refused *mysql.MySQLError
	if errors.As(err, &refused) {
		return refused.Number
	}
	return err
}

func values(db *sql.DB) {
	must(db.Exec(`CREATE TABLE item (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40) UNIQUE, n BIGINT UNSIGNED,
		f DOUBLE, price DECIMAL(8,2), made DATETIME(6), data LONGBLOB) CHARSET utf8mb4`))
	name, made := "it's \\ \U0001F600", time.Date(2024, 2, 29, 1, 2, 3, 4000, time.UTC)
	insert := "INSERT INTO item (name, n, f, price, made) VALUES (?, ?, ?, ?, ?)"
	fmt.Println("insert id", must(must(db.Exec(insert, name, uint64(math.MaxUint64), 0.1, "12.50", made)).LastInsertId()))
	fmt.Println("duplicate", refusal(db.Exec(insert, name, nil, nil, nil, nil)))

	rows := must(db.Query("SELECT name, n, f, price, made, data FROM item WHERE id = ?", 1))
	defer rows.Close()
	for _, column := range must(rows.ColumnTypes()) {
		nullable, _ := column.Nullable()
		precision, scale, _ := column.DecimalSize()
		fmt.Println("column", column.Name(), column.DatabaseTypeName(), column.ScanType(), nullable, precision, scale)
	}
	for rows.Next() {
		var gotName, price string
		var n uint64
		var f float64
		var gotMade time.Time
		var data []byte
		check(rows.Scan(&gotName, &n, &f, &price, &gotMade, &data))
		fmt.Println("round trip", gotName == name, n, f, price, gotMade.Equal(made), data == nil)
	}
	check(rows.Err())

	// The driver sends a parameter as long data if it is large beside maxAllowedPacket.
	blob := bytes.Repeat([]byte{0, 1, '\'', '\\', 0xfe, 0xff}, 300_000)
	must(db.Exec("UPDATE item SET data = ? WHERE id = ?", blob, 1))
	fmt.Println("blob", one(db, "SELECT data FROM item WHERE id = ?", 1) == string(blob))
	fmt.Println("time zone", one(db, "SELECT CAST(FROM_UNIXTIME(?) AS CHAR(19))", 60))
}

func manyRows(db *sql.DB) {
	var lines strings.Builder
	for i := range 3000 {
		fmt.Fprintln(&lines, "line", i)
	}
	mysql.RegisterReaderHandler("lines", func() io.Reader { return strings.NewReader(lines.String()) })
	loaded := must(db.Exec("LOAD DATA LOCAL INFILE 'Reader::lines' INTO TABLE item (name)"))
	fmt.Println("loaded", must(loaded.RowsAffected()))

	abandoned := must(db.Query("SELECT name FROM item WHERE id > ?", 0))
	abandoned.Next()
	check(abandoned.Close())

	must(db.Exec("CREATE PROCEDURE two(n INT) BEGIN SELECT n; SELECT COUNT(*) FROM item; END"))
	for label, rows := range []*sql.Rows{must(db.Query("CALL two(?)", 7)), must(db.Query("SELECT 1; SELECT 2"))} {
		var firsts []int
		for more := true; more; more = rows.NextResultSet() {
			for rows.Next() {
				var n int
				check(rows.Scan(&n))
				firsts = append(firsts, n)
			}
		}
		check(rows.Err())
		fmt.Println("results", label, firsts)
	}
}

func transactions(db *sql.DB) {
	count := "SELECT COUNT(*) FROM item WHERE name = ?"
	for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelDefault} {
		name := level.String()
		tx := must(db.BeginTx(ctx, &sql.TxOptions{Isolation: level}))
		before := one(tx, count, name)
		must(db.Exec("INSERT INTO item (name) VALUES (?)", name))
		fmt.Println("isolation", name, before, one(tx, count, name))
		check(tx.Commit())
	}

	insert := must(db.Prepare("INSERT INTO item (name) VALUES (?)"))
	defer insert.Close()
	tx := must(db.Begin())
	must(tx.Stmt(insert).Exec("undone"))
	inside, outside := one(tx, count, "undone"), one(db, count, "undone")
	check(tx.Rollback())
	fmt.Println("inside, outside and after", inside, outside, one(db, count, "undone"))

	tx = must(db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true}))
	fmt.Println("read only", one(tx, count, "line 7"), refusal(tx.Exec("DELETE FROM item WHERE id = ?", 1)))
	check(tx.Rollback())
}

// database/sql prepares a statement again on each connection that runs it.
func staleReads(db *sql.DB) int32 {
	insert := must(db.Prepare("INSERT INTO item (n) VALUES (?)"))
	find := must(db.Prepare("SELECT n FROM item WHERE id = ?"))
	var stale atomic.Int32
	var workers sync.WaitGroup
	for worker := range 8 {
		workers.Add(1)
		go func() {
			defer workers.Done()
			for i := range 25 {
				var n int
				wrote := 100*worker + i
				err := find.QueryRow(must(must(insert.Exec(wrote)).LastInsertId())).Scan(&n)
				if err == sql.ErrNoRows || must(n, err) != wrote {
					stale.Add(1)
				}
			}
		}()
	}
	workers.Wait()
	return stale.Load()
}

func lostConnections(db *sql.DB) {
	// The driver ends a cancelled query by closing its socket. The update can end only once the lock is free.
	holder := must(db.Begin())
	must(holder.Exec("UPDATE item SET f = 1 WHERE id = 1"))
	waiter := must(db.Begin())
	must(waiter.Exec("INSERT INTO item (name) VALUES ('cancelled')"))
	impatient, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		waiting := "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'UPDATE item SET f = 2%'"
		for one(holder, waiting) == "0" {
			time.Sleep(10 * time.Millisecond)
		}
	}()
	fmt.Println("cancelled", refusal(waiter.ExecContext(impatient, "UPDATE item SET f = 2 WHERE id = 1")))
	waiter.Rollback()
	check(holder.Commit())
	fmt.Println("after the cancel", one(db, "SELECT COUNT(*) FROM item WHERE name = 'cancelled' FOR UPDATE"),
		one(db, "SELECT f FROM item WHERE id = 1 FOR UPDATE"))

	victim := must(db.Conn(ctx))
	must(db.Exec("KILL " + one(victim, "SELECT CONNECTION_ID()")))
	fmt.Println("killed", victim.PingContext(ctx) != nil, db.Ping())
	victim.Close()
}

func main() {
	db := must(sql.Open("mysql", os.Args[1]))
	defer db.Close()
	db.SetMaxOpenConns(8)
	db.SetMaxIdleConns(8)

	values(db)
	manyRows(db)
	transactions(db)
	fmt.Println("stale", staleReads(db))
	lostConnections(db)
	for range 50 {
		fmt.Println("server", one(db, "SELECT @@server_id FROM item WHERE id = ?", 1))
	}
}
