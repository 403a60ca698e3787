<?php
// PDO and mysqli with compression. mysqlnd warns of every frame that has the wrong number.
[, $port, $file] = $argv;
ini_set('memory_limit', '-1');
set_error_handler(fn($level, $message) => throw new Exception($message));
$large = str_repeat('abcdefgh', 17 << 17);

$options = [PDO::MYSQL_ATTR_COMPRESS => true, PDO::MYSQL_ATTR_LOCAL_INFILE => true];
$pdo = new PDO("mysql:host=127.0.0.1;port=$port;dbname=app", 'app', 'app', $options);
echo 'compression ', $pdo->query("SHOW STATUS LIKE 'Compression'")->fetchColumn(1), "\n";
echo 'large ', md5($pdo->query("SELECT '$large' AS v")->fetchColumn()), "\n";
echo 'rows ', count($pdo->query('SELECT * FROM many')->fetchAll()), "\n";
$results = $pdo->query('CALL two()');
echo 'results ', $results->fetchAll()[0][0], ' ', $results->nextRowset() ? strlen($results->fetchAll()[0][0]) : '', "\n";
$results->closeCursor();
echo 'loaded ', $pdo->exec("LOAD DATA LOCAL INFILE '$file' INTO TABLE loaded"), "\n";
try {
    $pdo->query('SELECT nothing');
} catch (PDOException $error) {
    echo 'error ', $error->errorInfo[1], "\n";
}

$mysqli = mysqli_init();
$mysqli->real_connect('127.0.0.1', 'app', 'app', 'app', (int) $port, null, MYSQLI_CLIENT_COMPRESS);
$statement = $mysqli->prepare('SELECT LENGTH(?)');
$blob = null;
$statement->bind_param('b', $blob);
foreach ([10, 100000, 3000000] as $size) $statement->send_long_data(0, substr($large, 0, $size));
$statement->execute();
echo 'long data ', $statement->get_result()->fetch_row()[0], "\n";
$statement->close();
$mysqli->change_user('super', 'super', 'app');
echo 'user ', $mysqli->query('SELECT CURRENT_USER()')->fetch_row()[0], "\n";
