import t from 'tap';
import { message } from '../../dist/proxy/wire/commands.js';
import { ColumnType, Command } from '../../dist/proxy/wire/constants.js';
import { readParameters } from '../../dist/proxy/wire/execute.js';

const { TINY, SHORT, LONG, LONGLONG, DOUBLE, VARCHAR } = ColumnType;
const bulk = (...rows) => message(Buffer.of(Command.STMT_BULK_EXECUTE, 1, 0, 0, 0, 0, 0), Buffer.from(rows.flat()));
const texts = (rows) => rows.map((row) => Array.from(row, (value) => value && `${value}`));

t.test('integers of every size keep their sign, and all their digits', async (t) => {
  const types = (flag) => Buffer.from([TINY, SHORT, LONG, LONGLONG].flatMap((type) => [type, flag]));
  const execute = bulk([1, 2, 4, 8].flatMap((size) => [0, 0xfe, ...Array(size - 1).fill(0xff)]));
  t.strictSame(texts(readParameters(execute, types(0), new Set())), [['-2', '-2', '-2', '-2']]);
  t.strictSame(texts(readParameters(execute, types(128), new Set())), [
    ['254', '65534', '4294967294', '18446744073709551614'],
  ]);
});

t.test('of a bulk execute, only the first row or the wanted parameters are read, up to a limit', async (t) => {
  const types = Buffer.of(VARCHAR, 0, DOUBLE, 0, TINY, 0);
  const row = (key) => [0, 2, 0x61, 0x62, 0, ...Array(8).fill(0), ...(key === null ? [1] : [0, key])];
  const execute = bulk(row(5), row(null), row(7));
  const read = (mostRead, mostPassed) =>
    readParameters(execute, types, new Set(), { wanted: new Set([2]), mostRead, mostPassed });
  t.strictSame(texts(readParameters(execute, types, new Set())), [['ab', '0', '5']]);
  t.strictSame(
    texts(read(3, 9)),
    ['5', null, '7'].map((key) => [undefined, undefined, key]),
  );
  t.equal(read(2, 9), undefined);
  t.equal(read(3, 6), undefined);
});
