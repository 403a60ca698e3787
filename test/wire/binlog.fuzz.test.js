// The binary log's parser on raw bytes: however they are cut or damaged, no changed table is missed.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { EVENT_HEAD_SIZE, EventType, parseEvent } from '../../dist/proxy/wire/binlog/events.js';
import { MessageHeads } from '../../dist/proxy/wire/binlog/heads.js';
import { TransactionAssembler } from '../../dist/proxy/wire/binlog/transactions.js';
import { MAX_PAYLOAD } from '../../dist/proxy/wire/constants.js';
import { ProtocolError } from '../../dist/proxy/wire/errors.js';
import { frame, u16, u32, u8 } from '../../dist/proxy/wire/packets.js';
import { runs } from '../sql/support.js';

const INCIDENT = 26;
const UUID = '3e11fa47-71ca-11e1-9e33-c80aa9429562';
const zeros = (count) => Buffer.alloc(count);
const name = (text) => Buffer.concat([u8(Buffer.byteLength(text)), Buffer.from(text), u8(0)]);
const event = (type, ...body) => Buffer.concat([zeros(5), u8(type), u32(7), zeros(10), ...body, u32(0xdeadbeef)]);
const query = (text) => event(EventType.QUERY, zeros(8), u8(1), zeros(2), u16(3), zeros(3), Buffer.from(`d\0${text}`));
const tableMap = (number, table) => event(EventType.TABLE_MAP, u32(number), zeros(4), name('app'), name(table));
const rows = (type, number, size) => event(type, u32(number), zeros(2), Buffer.alloc(size, 0xff));

const DIALECTS = [
  { gtid: (n) => `3-7-${n}`, begin: (n) => [event(EventType.MARIADB_GTID, u32(n), u32(0), u32(3), u8(0))] },
  {
    gtid: (n) => `${UUID}:${n}`,
    begin: (n) => [
      event(EventType.GTID, u8(0), Buffer.from(UUID.replaceAll('-', ''), 'hex'), u32(n), u32(0)),
      query('BEGIN'),
    ],
  },
];
const TABLES = ['a', 'größe', '表'.repeat(64)];
const ROWS = Object.keys(EventType).filter((type) => /^(WRITE|UPDATE|DELETE|PARTIAL)_.*ROWS/.test(type));
const HARMLESS = [query('SAVEPOINT `s`'), query('ROLLBACK TO `s`'), event(EventType.ROWS_QUERY, Buffer.from('COMMIT'))];
const HIDING = [query('UPDATE a SET v = 1'), event(INCIDENT), event(200), rows(EventType.WRITE_ROWS, 99, 1)];

const change = fc.record({ table: fc.nat(2), type: fc.constantFrom(...ROWS), size: fc.nat(2 * EVENT_HEAD_SIZE) });
const transaction = fc.record({
  dialect: fc.constantFrom(...DIALECTS),
  number: fc.nat(),
  changes: fc.array(change, { maxLength: 4 }),
  extra: fc.constantFrom(...HARMLESS, ...HIDING),
  end: fc.constantFrom(event(EventType.XID, zeros(8)), query('COMMIT')),
});

const eventsOf = ({ dialect, number, changes, extra, end }) => [
  ...dialect.begin(number),
  ...changes.flatMap(({ table, type, size }) => [tableMap(table, TABLES[table]), rows(EventType[type], table, size)]),
  extra,
  end,
  event(EventType.ROTATE),
];

function expected({ dialect, number, changes, extra }) {
  const tables = [...new Set(changes.map(({ table }) => table))].map((table) => ({
    schema: 'app',
    name: TABLES[table],
    displaces: changes.some((each) => each.table === table && !each.type.startsWith('WRITE')),
  }));
  return { gtid: dialect.gtid(number), tables: HIDING.includes(extra) ? undefined : tables, redefines: false };
}

/** Feeds `bytes` in pieces of the sizes in turn. */
function parse(bytes, sizes) {
  const found = [];
  const assembler = new TransactionAssembler((transaction) => found.push(transaction));
  const heads = new MessageHeads(EVENT_HEAD_SIZE, (head) => assembler.take(parseEvent(head)));
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const piece = bytes.subarray(at, (at += sizes[turn % sizes.length]));
    heads.feed(piece, piece.length);
  }
  return found;
}

const log = fc.array(transaction, { minLength: 1, maxLength: 3 });
const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 7 }), fc.integer({ min: 1, max: 20_000 })), { minLength: 1 });

t.test('transactions come out as they went in, however the bytes are cut', async (t) => {
  const check = (log, sizes) => assert.deepEqual(parse(frame(1, ...log.flatMap(eventsOf)), sizes), log.map(expected));
  t.doesNotThrow(() => fc.assert(fc.property(log, sizes, check), runs(300)));
});

t.test('a transaction that lacks its end shows no tables, and the next is whole', async (t) => {
  const check = (cut, next) =>
    assert.deepEqual(parse(frame(1, ...eventsOf(cut).slice(0, -2), ...eventsOf(next)), [4096]), [
      { ...expected(cut), tables: undefined },
      expected(next),
    ]);
  t.doesNotThrow(() => fc.assert(fc.property(transaction, transaction, check), runs(100)));
});

t.test('an event that is cut short or damaged is read or refused as a protocol error', async (t) => {
  const check = (type, body) => {
    try {
      parseEvent(Buffer.concat([zeros(5), u8(type), body]));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
    }
  };
  const parts = [fc.constantFrom(...Object.values(EventType)), fc.uint8Array({ maxLength: 80, size: 'max' })];
  t.doesNotThrow(() => fc.assert(fc.property(...parts, check), runs(2000)));
});

t.test('an event may fill one packet exactly, or span several', async (t) => {
  const overhead = rows(EventType.WRITE_ROWS, 0, 0).length;
  for (const size of [MAX_PAYLOAD - overhead, 2 * MAX_PAYLOAD]) {
    const changes = [
      { table: 0, type: 'WRITE_ROWS', size },
      { table: 1, type: 'DELETE_ROWS', size: 1 },
    ];
    const large = { dialect: DIALECTS[0], number: 1, changes, extra: HARMLESS[0], end: query('COMMIT') };
    t.same(parse(frame(1, ...eventsOf(large)), [65_536]), [expected(large)]);
  }
});
