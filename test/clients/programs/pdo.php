<?php
function connect(array $options = []): PDO {
    $native = [PDO::ATTR_EMULATE_PREPARES => false, PDO::ATTR_ERRMODE => PDO::ERRMODE_EXCEPTION];
    $dsn = "mysql:host=127.0.0.1;port={$_SERVER['argv'][1]};dbname=app;charset=utf8mb4";
    return new PDO($dsn, 'app', 'app', $options + $native);
}
function show(string $what, $value): void {
    echo $what, ' ', json_encode($value), "\n";
}

$db = connect();
$other = connect([PDO::MYSQL_ATTR_FOUND_ROWS => true, PDO::MYSQL_ATTR_INIT_COMMAND => "SET time_zone = '+02:00'"]);
$db->exec('CREATE TABLE item (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40) UNIQUE, n BIGINT, f DOUBLE,
    data LONGBLOB) CHARSET utf8mb4');

$insert = $db->prepare('INSERT INTO item (name, n, f) VALUES (?, ?, ?)');
$count = $other->prepare('SELECT COUNT(*) FROM item WHERE id > :least');
$seen = [];
foreach ([["it's \u{1F600}", PHP_INT_MAX, 0.1], ['b', null, null], ['c', -1, 1e300]] as $values) {
    $insert->execute($values);
    $count->execute(['least' => 0]);
    $seen[] = [(int) $db->lastInsertId(), $count->fetchAll()[0][0]];
}
show('each write is seen', $seen);
show('typed rows', $other->query('SELECT name, n, f FROM item ORDER BY id')->fetchAll(PDO::FETCH_NUM));
show('changed and found', [$db->exec('UPDATE item SET n = n'), $other->exec('UPDATE item SET n = n')]);
show('time zone', $other->query('SELECT FROM_UNIXTIME(0)')->fetchColumn());

// A stream is sent as long data.
$bytes = str_repeat(implode(array_map('chr', range(0, 255))), 4096);
$stream = fopen('php://memory', 'r+');
fwrite($stream, $bytes);
rewind($stream);
$upload = $db->prepare('UPDATE item SET data = ? WHERE id = 1');
$upload->bindParam(1, $stream, PDO::PARAM_LOB);
$upload->execute();
show('blob', $other->query('SELECT data FROM item WHERE id = 1')->fetchColumn() === $bytes);

$db->beginTransaction();
$insert->execute(['d', 4, 4]);
show('in transaction', [$db->inTransaction(), $other->inTransaction()]);
try {
    $insert->execute(['d', 4, 4]);
} catch (PDOException $error) {
    show('duplicate', array_slice($error->errorInfo, 0, 2));
}
$db->rollBack();
show('after rollback', $db->query('SELECT COUNT(*) FROM item')->fetchColumn());

$db->query('SELECT SQL_CALC_FOUND_ROWS id FROM item LIMIT 1')->fetchAll();
show('found rows', $db->query('SELECT FOUND_ROWS()')->fetchColumn());

$db->exec('CREATE PROCEDURE two() BEGIN SELECT 1; SELECT 2; END');
$call = $db->query('CALL two()');
$first = $call->fetchAll(PDO::FETCH_COLUMN);
$call->nextRowset();
show('procedure', [$first, $call->fetchAll(PDO::FETCH_COLUMN)]);
$call->closeCursor();

// A request of a web application: connect, query, disconnect.
for ($request = 0; $request < 50; $request++) {
    show('server', connect()->query('SELECT @@server_id')->fetchColumn());
}
