import { DataTypes, QueryTypes, Sequelize, Transaction } from 'sequelize';
import t from 'tap';
import { behavesAsDirect, onEachServer } from './compare.js';

async function library(db, print) {
  const Author = db.define('Author', { name: { type: DataTypes.STRING(40), unique: true } });
  const Book = db.define('Book', { title: DataTypes.STRING, pages: DataTypes.INTEGER });
  Author.hasMany(Book);
  await db.sync();
  await db.getQueryInterface().addColumn('Books', 'isbn', DataTypes.STRING(13));
  print('columns', Object.keys(await db.getQueryInterface().describeTable('Books')));

  const author = await Author.create({ name: "O'Brien 😀", Books: [{ title: 'first', pages: 1 }] }, { include: Book });
  const books = await Promise.all(
    Array.from({ length: 40 }, async (_, pages) =>
      Book.findByPk((await author.createBook({ title: 'more', pages })).id),
    ),
  );
  print('found after create', books.filter(Boolean).length);
  const loaded = await Author.findOne({ include: Book });
  print('joined', [loaded.name, loaded.Books.length]);
  print('created again', (await Author.findOrCreate({ where: { name: author.name } }))[1]);

  const failed = db.transaction({ isolationLevel: Transaction.ISOLATION_LEVELS.SERIALIZABLE }, async (transaction) => {
    await Book.destroy({ where: {}, transaction });
    await Author.create({ name: author.name }, { transaction });
  });
  print('rolled back', [await failed.catch(({ name }) => name), await Book.count()]);
  await db.transaction(async (transaction) => {
    const book = await Book.findOne({ where: { title: 'first' }, lock: true, transaction });
    await book.increment('pages', { by: 219, transaction });
  });
  print('pages', await Book.sum('pages'));

  for (let i = 0; i < 50; i++) {
    print('server', (await db.query('SELECT @@server_id AS id', { type: QueryTypes.SELECT, plain: true })).id);
  }
}

async function client(port) {
  const db = new Sequelize(`mysql://app:app@127.0.0.1:${port}/app`, {
    dialectOptions: { allowPublicKeyRetrieval: true },
    logging: false,
    pool: { max: 8 },
  });
  const lines = [];
  await library(db, (what, value) => lines.push(`${what} ${JSON.stringify(value)}`)).finally(() => db.close());
  return lines.join('\n');
}

onEachServer(t, (t, stack) =>
  t.test('Sequelize works as on a plain server', (t) =>
    behavesAsDirect(t, stack, client, [
      'found after create 40',
      `joined ["O'Brien 😀",41]`,
      'rolled back ["SequelizeUniqueConstraintError",41]',
      'pages 1000',
    ]),
  ),
);
