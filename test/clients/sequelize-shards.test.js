// Sequelize on eight shards over two clusters, beside a plain schema. Each step must give the same on both.
import { col, DataTypes, fn, Op, Sequelize } from 'sequelize';
import t from 'tap';
import { LAYOUTS, startAtomicShop, startServers } from '../shards/names-support.js';
import { MAIN_FLAVORS } from '../support/index.js';

const { DECIMAL, INTEGER, STRING } = DataTypes;
const id = () => ({ type: INTEGER, primaryKey: true, autoIncrement: true });
const key = () => ({ type: INTEGER, primaryKey: true });

function open({ port }) {
  const db = new Sequelize(`mysql://app:app@127.0.0.1:${port}/shop`, {
    dialectOptions: { allowPublicKeyRetrieval: true },
    logging: false,
    define: { timestamps: false },
  });
  const Meta = db.define('SequelizeMeta', { name: { type: STRING(99), primaryKey: true } }, { freezeTableName: true });
  const Land = db.define('land', { code: { type: STRING(2), primaryKey: true }, name: STRING });
  const User = db.define('user', { uid: key(), name: STRING(40), age: INTEGER });
  const Order = db.define('order', { id: id(), ref: STRING(9), state: STRING(9), total: DECIMAL(8, 2) });
  const Note = db.define(
    'note',
    { id: id(), uid: INTEGER, text: STRING },
    { paranoid: true, timestamps: true, createdAt: false, updatedAt: false },
  );
  User.belongsTo(Land, { foreignKey: 'code' });
  User.hasMany(Order, { foreignKey: 'uid' });
  Order.belongsTo(User, { foreignKey: 'uid' });
  return { db, schema: db.getQueryInterface(), Meta, Land, User, Order, Note };
}

const OWNER = { model: 'owners', key: 'uid' };
const MIGRATIONS = {
  async 'the table of migrations'({ Meta }) {
    await Meta.sync();
    await Meta.create({ name: '1-first.js' });
    return Meta.findAll({ order: ['name'] });
  },
  async createTable({ schema }) {
    await schema.createTable('owners', { uid: key() });
    await schema.createTable('pets', { id: id(), uid: { type: INTEGER, references: OWNER }, name: STRING });
  },
  addColumn: ({ schema }) => schema.addColumn('pets', 'keeper', { type: INTEGER, references: OWNER }).then(() => {}),
  changeColumn: ({ schema }) =>
    schema.changeColumn('pets', 'name', { type: STRING(20), allowNull: false }).then(() => {}),
  renameColumn: ({ schema }) => schema.renameColumn('pets', 'name', 'called').then(() => {}),
  addIndex: ({ schema }) => schema.addIndex('pets', ['uid', 'called']).then(() => schema.showIndex('pets')),
  addConstraint: ({ schema }) =>
    schema.addConstraint('pets', { type: 'unique', name: 'once', fields: ['uid', 'keeper'] }).then(() => {}),
  showConstraint: ({ schema }) => schema.showConstraint('pets', 'once'),
  getForeignKeyReferencesForTable: async ({ schema }) =>
    (await schema.getForeignKeyReferencesForTable('pets')).sort((a, b) => a.columnName.localeCompare(b.columnName)),
  removeConstraint: ({ schema }) => schema.removeConstraint('pets', 'once').then(() => {}),
  'removeColumn with a foreign key': ({ schema }) => schema.removeColumn('pets', 'keeper').then(() => {}),
  describeTable: ({ schema }) => schema.describeTable('pets'),
  'describeTable of none': ({ schema }) => schema.describeTable('absent').catch(({ message }) => message),
  'a column twice': ({ schema }) => schema.addColumn('pets', 'called', STRING).catch(({ message }) => message),
  tableExists: ({ schema }) => Promise.all(['pets', 'SequelizeMeta', 'absent'].map((name) => schema.tableExists(name))),
  showAllTables: async ({ schema }) => (await schema.showAllTables()).map((each) => JSON.stringify(each)).sort(),
  renameTable: ({ schema }) => schema.renameTable('pets', 'animals').then(() => {}),
  dropTable: ({ schema }) => schema.dropTable('animals').then(() => schema.tableExists('animals')),
  sync: ({ db }) => db.sync().then(() => {}),
  async 'sync with alter'({ db, schema }) {
    await schema.addColumn('orders', 'stale', STRING);
    await db.sync({ alter: true });
    return [await schema.describeTable('orders'), (await schema.getForeignKeyReferencesForTable('orders')).length];
  },
};

const range = (count, make) => Array.from({ length: count }, (_, i) => make(i + 1));
const ref = (n) => `r${String(n).padStart(2, '0')}`;
const BY_REF = { order: ['ref'] };
const order = ({ Order }, n, options) => Order.findOne({ where: { ref: ref(n) }, ...options });

const OPERATIONS = {
  'bulkCreate in a copied table': ({ Land }) =>
    Land.bulkCreate(['de', 'fr'].map((code) => ({ code, name: code.toUpperCase() }))),
  create: ({ User }) => User.create({ uid: 100, name: 'Zoë', age: null, code: 'fr' }),
  bulkCreate: ({ User }) =>
    User.bulkCreate(
      range(20, (uid) => ({ uid, name: `user ${uid % 7}`, age: 20 + (uid % 5), code: uid % 3 ? 'de' : 'fr' })),
    ),
  'bulkCreate with generated ids': ({ Order }) =>
    Order.bulkCreate(
      range(60, (n) => ({ uid: (n % 17) + 1, ref: ref(n), state: n % 4 ? 'open' : 'paid', total: n * 1.25 })),
    ),
  // Without the option, Sequelize counts on from the first id, and its instances stand for other rows.
  async 'bulkCreate with individualHooks gives each instance its own id'({ Order }) {
    const rows = range(6, (n) => ({ uid: 1 + (n % 2), ref: `b${n}` }));
    const made = await Order.bulkCreate(rows, { individualHooks: true });
    const found = await Promise.all(made.map(({ id }) => Order.findByPk(id)));
    await Order.destroy({ where: { id: made.map(({ id }) => id) } });
    return found;
  },
  'create with a generated id': async ({ Order }) =>
    Order.findByPk((await Order.create({ uid: 5, ref: ref(61), state: 'open', total: 3 })).id),
  'create with children': ({ User, Order }) =>
    User.create({ uid: 101, orders: [{ ref: ref(62), total: 1 }] }, { include: Order }),
  'ids are unique': ({ Order }) => Order.count({ distinct: true, col: 'id' }),
  'a duplicate': ({ User }) => User.create({ uid: 3 }).catch(({ name, fields }) => [name, fields]),
  'a missing parent': ({ Order }) => Order.create({ uid: 999 }).catch(({ name, message }) => [name, message]),
  findByPk: ({ User }) => User.findByPk(7),
  findOne: (models) => order(models, 33),
  findAll: ({ Order }) => Order.findAll(BY_REF),
  'findAll by keys': ({ User }) => User.findAll({ where: { uid: [1, 2, 11] }, order: ['uid'] }),
  'findAll by no keys': ({ User }) => User.findAll({ where: { uid: [] } }),
  'findAll with conditions': ({ Order }) =>
    Order.findAll({ where: { [Op.or]: [{ total: { [Op.gt]: 70 } }, { ref: { [Op.like]: '%3' } }] }, ...BY_REF }),
  'a page': ({ User }) => User.findAll({ order: [['name', 'DESC'], 'uid'], limit: 5, offset: 3 }),
  findAndCountAll: ({ Order }) => Order.findAndCountAll({ where: { state: 'paid' }, limit: 4, ...BY_REF }),
  'include children': ({ User, Order }) => User.findAll({ include: Order, order: ['uid', [Order, 'ref']] }),
  'include children of one': ({ User, Order }) => User.findByPk(4, { include: Order, order: [[Order, 'ref']] }),
  'include children of a page': ({ User, Order }) =>
    User.findAll({ include: Order, order: ['uid', [Order, 'ref']], limit: 4, offset: 2 }),
  'include required children of a page': ({ User, Order }) =>
    User.findAndCountAll({
      include: { model: Order, where: { state: 'paid' } },
      distinct: true,
      order: ['uid', [Order, 'ref']],
      limit: 3,
    }),
  'include children separately': ({ User, Order }) =>
    User.findAll({ include: { model: Order, separate: true, ...BY_REF }, order: ['uid'], limit: 4 }),
  'include the first children of one': ({ User, Order }) =>
    User.findByPk(4, { include: { model: Order, limit: 2, ...BY_REF } }),
  'include the first children of each': ({ User, Order }) =>
    User.findAll({ include: { model: Order, limit: 2, ...BY_REF }, order: ['uid'] }),
  'include a parent': ({ User, Order }) => Order.findAll({ include: User, limit: 6, ...BY_REF }),
  'include a copied parent': ({ User, Land }) => User.findAll({ include: Land, order: ['uid'] }),
  'an association': async ({ User }) => (await User.findByPk(6)).getOrders(BY_REF),
  count: ({ User }) => User.count(),
  'count by group': async ({ Order }) => (await Order.count({ group: 'state' })).sort((a, b) => a.count - b.count),
  'sum, min and max': ({ Order, User }) => Promise.all([Order.sum('total'), Order.min('total'), User.max('name')]),
  group: ({ User }) =>
    User.findAll({
      attributes: ['code', [fn('AVG', col('age')), 'mean'], [fn('COUNT', col('uid')), 'n']],
      group: 'code',
      having: { n: { [Op.gt]: 1 } },
      order: ['code'],
    }),
  'instance update': async (models) => (await (await order(models, 10)).update({ state: 'sent' })).reload(),
  async save(models) {
    const found = await order(models, 11);
    found.total = 5;
    return (await found.save()).reload();
  },
  increment: async (models) => (await (await order(models, 12)).increment('total', { by: 2 })).reload(),
  'instance destroy': async (models) => (await order(models, 13)).destroy().then(() => order(models, 13)),
  update: ({ Order }) => Order.update({ state: 'late' }, { where: { total: { [Op.lt]: 9 } } }),
  destroy: ({ Order }) => Order.destroy({ where: { state: 'late' } }),
  upsert: async ({ User }) => [
    await User.upsert({ uid: 2, name: 'again' }),
    await User.upsert({ uid: 102, name: 'new' }),
  ],
  'bulkCreate over duplicates': ({ User }) =>
    User.bulkCreate(
      range(3, (uid) => ({ uid, age: 1 })),
      { updateOnDuplicate: ['age'] },
    ),
  findOrCreate: async ({ User, Order }) => [
    await User.findOrCreate({ where: { uid: 103 }, defaults: { name: 'made' } }),
    await User.findOrCreate({ where: { name: 'made' }, defaults: { uid: 104 } }),
    await Order.findOrCreate({ where: { ref: ref(70) }, defaults: { uid: 3 } }),
  ],
  async paranoid({ Note }) {
    const [note] = [await Note.create({ uid: 1, text: 'a' }), await Note.create({ uid: 2, text: 'b' })];
    await note.destroy();
    const counts = [await Note.count(), await Note.count({ paranoid: false })];
    await note.restore();
    return [...counts, await Note.count()];
  },
  'a transaction with locks': (models) =>
    models.db.transaction(async (transaction) => {
      const user = await models.User.findByPk(1, { lock: true, transaction });
      await user.decrement('age', { transaction });
      await (await order(models, 20, { lock: true, transaction })).update({ total: 0 }, { transaction });
      return models.Order.sum('total', { transaction });
    }),
  async 'a transaction that rolls back'({ db, Order }) {
    const transaction = await db.transaction();
    await Order.destroy({ where: {}, transaction });
    const inside = await Order.count({ transaction });
    await transaction.rollback();
    return [inside, await Order.count()];
  },
  'a nested transaction': ({ db, User }) =>
    db.transaction(async (outer) => {
      await User.update({ age: 50 }, { where: { uid: 8 }, transaction: outer });
      const inner = await db.transaction({ transaction: outer });
      await User.update({ age: 0 }, { where: {}, transaction: inner });
      await inner.rollback();
      return User.sum('age', { transaction: outer });
    }),
  truncate: ({ Note }) => Note.truncate({ force: true }).then(() => Note.count({ paranoid: false })),
  'all that is left': ({ User, Order }) => User.findAll({ include: Order, order: ['uid', [Order, 'ref']] }),
  dropAllTables: ({ schema }) => schema.dropAllTables().then(() => schema.showAllTables()),
};

/** Generated ids are unique, but not those of a plain schema. */
const withoutIds = (value) =>
  JSON.stringify(value, (name, inner) => (name === 'id' && typeof inner === 'number' ? 0 : inner));

for (const [i, flavor] of MAIN_FLAVORS.entries()) {
  t.test(flavor, async (t) => {
    const servers = await startServers(t, flavor);
    const tables =
      i % 2 === 0 ? { unsharded: { SequelizeMeta: 1 }, copied: ['lands'] } : { copied: ['lands', 'SequelizeMeta'] };
    const options = { across_shards: true, unique_ids: true, ...tables };
    const proxy = await startAtomicShop(t, servers, LAYOUTS['eight shards on two clusters'], options);
    const [sharded, plain] = [proxy, servers.whole.primary].map(open);
    t.teardown(() => Promise.all([sharded.db.close(), plain.db.close()]));
    for (const [name, step] of Object.entries({ ...MIGRATIONS, ...OPERATIONS })) {
      const found = await step(sharded).catch(({ message, sql }) => ({ failed: message, sql }));
      t.equal(withoutIds(found), withoutIds(await step(plain)), name);
    }
  });
}
