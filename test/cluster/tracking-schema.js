// A small schema with every way in which a write can reach rows that it does not name, and statements over it.

/** `#` is a small number, and `?` a parameter with one. */
export const WRITES = [
  'UPDATE plain SET v = v + 1 WHERE id = #',
  'UPDATE plain SET v = v + 1 WHERE id = ?',
  "UPDATE plain p SET v = v + 1 WHERE p.id IN (#, '#') AND v >= 0",
  'UPDATE plain SET v = v + 1 WHERE id = # OR id = #',
  'UPDATE plain SET v = v + 1 WHERE v BETWEEN 0 AND id = 1 AND id <> #',
  "UPDATE plain SET v = v + 1 WHERE id = '#x'",
  'UPDATE plain SET v = v + 1 WHERE id = #.0',
  'UPDATE plain SET id = # WHERE id = #',
  'UPDATE plain SET _rowid = # WHERE id = #',
  'UPDATE PLAIN SET v = v + 1 WHERE ID = #',
  'UPDATE plain JOIN uniq ON plain.id = uniq.u SET plain.v = uniq.v + 1 WHERE uniq.id = #',
  'DELETE FROM plain WHERE id = ?',
  'DELETE p FROM plain p JOIN uniq ON p.id = uniq.u WHERE uniq.id = #',
  'INSERT IGNORE INTO plain VALUES (#, 1), (#, 2)',
  'INSERT IGNORE INTO plain (v, id) VALUES (#, ?)',
  'INSERT IGNORE INTO plain VALUES (#.6, 1)',
  'INSERT IGNORE INTO plain VALUES (-?, 1)',
  'INSERT IGNORE INTO plain VALUES (100#, 1)',
  'INSERT INTO plain VALUES (#, 1) ON DUPLICATE KEY UPDATE id = #',
  'INSERT IGNORE INTO plain SELECT u, v FROM uniq WHERE id = #',
  'REPLACE INTO plain VALUES (#, #)',
  'REPLACE INTO uniq VALUES (#, #, #)',
  'INSERT INTO uniq VALUES (#, #, 0) ON DUPLICATE KEY UPDATE v = v + 1',
  'INSERT INTO counted (v) VALUES (?)',
  'INSERT INTO counted VALUES (0, #)',
  'INSERT INTO counted (v) VALUES (#), (#)',
  'UPDATE computed SET base = # WHERE id = #',
  'INSERT IGNORE INTO parent VALUES (#, #)',
  'DELETE FROM parent WHERE id = #',
  'UPDATE parent SET id = # WHERE id = #',
  'UPDATE parent SET code = # WHERE id = #',
  'INSERT IGNORE INTO child VALUES (#, #)',
  'INSERT IGNORE INTO grandchild VALUES (#, #)',
  'INSERT IGNORE INTO coded VALUES (#, #)',
  'INSERT IGNORE INTO tree VALUES (#, #)',
  'DELETE FROM tree WHERE id = #',
  'UPDATE watched SET v = v + 1 WHERE id = #',
  'INSERT IGNORE INTO watched VALUES (#, 0)',
  'DELETE FROM watched WHERE id = #',
  'UPDATE swapped SET id = id + 1 WHERE v = #',
  'INSERT INTO myisam VALUES (#), (#), (#)',
  'DELETE FROM myisam WHERE id = #',
  'SELECT * FROM touching WHERE id = #',
  'UPDATE plain SET v = v + 1 WHERE id = #; DELETE FROM uniq WHERE id = #',
];

const KEYED = 'plain uniq computed parent child grandchild coded tree watched audit tally myisam swapped'.split(' ');

/** What follows FROM. `$` is a key near the last that `counted` has generated. */
export const READS = [
  ...KEYED.flatMap((table) => [`${table} t WHERE id = #`, `${table} t`]),
  'plain t WHERE id = ?',
  'plain t WHERE id = 127',
  'plain t WHERE id IN (-1, -2, -3, -4, -5, -6)',
  'Plain t WHERE t.id IN (#, #)',
  'plain t WHERE id = # OR id = #',
  'plain t WHERE id = # AND v < (SELECT MAX(v) FROM plain)',
  'plain t JOIN uniq ON t.id = uniq.u WHERE uniq.id = #',
  'counted t WHERE id = $',
  'counted t WHERE id IN ($, $)',
];

const five = (row) => [1, 2, 3, 4, 5].map((n) => `(${row(n)})`).join();

export const SCHEMA = `
  CREATE TABLE plain (id TINYINT PRIMARY KEY, v INT); INSERT INTO plain VALUES ${five((n) => [n, n])};
  CREATE TABLE uniq (id INT PRIMARY KEY, u INT UNIQUE, v INT); INSERT INTO uniq VALUES ${five((n) => [n, 6 - n, 0])};
  CREATE TABLE counted (id INT AUTO_INCREMENT PRIMARY KEY, v INT);
  CREATE TABLE computed (base INT, id INT AS (base + 1) STORED, UNIQUE (id));
  INSERT INTO computed (base) VALUES (1), (3);
  CREATE TABLE parent (id INT PRIMARY KEY, code INT UNIQUE); INSERT INTO parent VALUES ${five((n) => [n, n])};
  CREATE TABLE child (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE ON UPDATE CASCADE);
  CREATE TABLE grandchild (id INT PRIMARY KEY, c INT, FOREIGN KEY (c) REFERENCES child (id) ON DELETE SET NULL);
  CREATE TABLE coded (id INT PRIMARY KEY, c INT, FOREIGN KEY (c) REFERENCES parent (code) ON DELETE SET NULL ON UPDATE CASCADE);
  INSERT INTO child SELECT id, id FROM parent; INSERT INTO grandchild SELECT id, id FROM parent;
  INSERT INTO coded SELECT id, id FROM parent;
  CREATE TABLE tree (id INT PRIMARY KEY, up INT, FOREIGN KEY (up) REFERENCES tree (id) ON DELETE CASCADE);
  INSERT INTO tree VALUES (0, NULL), (1, 0), (2, 1), (3, 2), (4, 0), (5, 4);
  CREATE TABLE watched (id INT PRIMARY KEY, v INT); INSERT INTO watched SELECT id, 0 FROM parent;
  CREATE TABLE audit (id INT PRIMARY KEY, n INT); CREATE TABLE tally (id INT PRIMARY KEY, n INT);
  INSERT INTO tally VALUES (1, 0), (2, 0);
  CREATE FUNCTION touch() RETURNS INT DETERMINISTIC BEGIN UPDATE tally SET n = n + 1 WHERE id = 2; RETURN 1; END;
  CREATE TRIGGER audits AFTER UPDATE ON watched FOR EACH ROW BEGIN
    IF NEW.v > 0 THEN REPLACE INTO audit (id, n) VALUES (NEW.id, NEW.v); END IF;
  END;
  CREATE TRIGGER tallies AFTER INSERT ON audit FOR EACH ROW UPDATE tally SET n = n + 1 WHERE id = 1;
  CREATE TRIGGER shifts BEFORE INSERT ON watched FOR EACH ROW SET NEW.id = NEW.id + 1;
  CREATE TRIGGER touches AFTER DELETE ON watched FOR EACH ROW DO touch();
  CREATE VIEW swapped AS SELECT v AS id, id AS v FROM uniq;
  CREATE VIEW touching AS SELECT id, touch() AS t FROM plain;
  CREATE DATABASE other; GRANT ALL ON other.* TO app; CREATE TABLE other.uniq LIKE uniq;
  CREATE VIEW other.across (n) AS SELECT v FROM app.uniq;
  CREATE VIEW shadowed AS WITH uniq AS (SELECT 1 AS id) SELECT a.v FROM app.uniq a JOIN uniq b ON a.id = b.id;
  CREATE TABLE myisam (id INT PRIMARY KEY) ENGINE = MyISAM;
  CREATE TABLE quiet (id INT PRIMARY KEY); INSERT INTO quiet VALUES (1)`;
