/** The demo's application: a small shop, a tour of its statements, and its everyday traffic. */
import { randomInt } from 'node:crypto';
import type { Pool } from 'mysql2/promise';

const PRODUCTS = ['kettle', 'teapot', 'mug', 'strainer', 'tray', 'caddy'];

export const SHOP_SQL = `
  CREATE TABLE products (id INT PRIMARY KEY, name VARCHAR(40) NOT NULL, price INT NOT NULL, stock INT NOT NULL);
  CREATE TABLE orders (
    id INT AUTO_INCREMENT PRIMARY KEY, product INT NOT NULL, placed TIMESTAMP DEFAULT CURRENT_TIMESTAMP, KEY (product));
  INSERT INTO products VALUES ${PRODUCTS.map((name, i) => `(${i + 1}, '${name}', ${30 - 4 * i}, 100)`).join()};
  CREATE FUNCTION with_tax(price INT) RETURNS INT DETERMINISTIC RETURN price * 1.2`;

export const TOUR: { title: string; statements: string[] }[] = [
  {
    title: 'Reads take turns on the replicas.',
    statements: [1, 2, 3, 4].map((id) => `SELECT name FROM products WHERE id = ${id}`),
  },
  {
    title: 'A write goes to the primary, and the next read sees it.',
    statements: ['UPDATE products SET price = 35 WHERE id = 1', 'SELECT price FROM products WHERE id = 1'],
  },
  {
    title: 'A transaction stays on the primary.',
    statements: ['BEGIN', 'INSERT INTO orders (product) VALUES (1)', 'SELECT COUNT(*) FROM orders', 'COMMIT'],
  },
  {
    title: 'So does a SELECT that may do more than read, or asks to.',
    statements: [
      'SELECT stock FROM products WHERE id = 2 FOR UPDATE',
      'SELECT with_tax(price) FROM products WHERE id = 2',
      '/* shunt:primary */ SELECT COUNT(*) FROM orders',
    ],
  },
];

async function placeOrder(pool: Pool, product: number): Promise<void> {
  const connection = await pool.getConnection();
  try {
    await connection.beginTransaction();
    await connection.query('SELECT stock FROM products WHERE id = ? FOR UPDATE', [product]);
    await connection.execute('INSERT INTO orders (product) VALUES (?)', [product]);
    await connection.query('UPDATE products SET stock = IF(stock > 0, stock - 1, 100) WHERE id = ?', [product]);
    await connection.commit();
    connection.release();
  } catch (error) {
    connection.destroy();
    throw error;
  }
}

/** One visitor's step: mostly reads, with a few statements of each kind that loads the primary. */
export async function visitShop(pool: Pool): Promise<void> {
  const product = randomInt(PRODUCTS.length) + 1;
  const dice = randomInt(100);
  if (dice < 50) await pool.execute('SELECT name, price FROM products WHERE id = ?', [product]);
  else if (dice < 75) await pool.query('SELECT name FROM products WHERE price < ? ORDER BY price', [randomInt(40)]);
  else if (dice < 88) await pool.query('SELECT COUNT(*) FROM orders WHERE product = ?', [product]);
  else if (dice < 95) await pool.query('SELECT with_tax(price) FROM products WHERE id = ?', [product]);
  else if (dice < 99) await placeOrder(pool, product);
  else await pool.query('DELETE FROM orders WHERE placed < NOW() - INTERVAL 1 HOUR');
}
