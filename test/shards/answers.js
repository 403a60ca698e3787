// The answers of two clients in a form in which they can be compared.
const BIT = 16;
const NOT_FIXED = 31;
/** Within each, a server chooses the type by its plan. */
const FAMILIES = { integer: [1, 2, 3, 8, 9, BIT], string: [15, 249, 250, 251, 252, 253, 254] };
const familyOf = (type) => Object.keys(FAMILIES).find((name) => FAMILIES[name].includes(type)) ?? type;

/** One spelling for all the strings that any of the collations takes for equal. */
const loosely = (text) =>
  text
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .replace(/ß|ss/, 's')
    .replace(/ +(x?)$/, '$1');

/** What a client can tell of a statement. Rows that need not be `ordered` are sorted, and `grouped` strings are spelt alike. */
export async function answer(client, method, [sql, values], { ordered = true, grouped = false } = {}) {
  const [result, fields] = await client[method]({ sql, values, rowsAsArray: true }).catch((error) => [error]);
  if (result instanceof Error)
    return result.message.startsWith('Shunt:') ? { refused: result.message } : { errno: result.errno };
  if (!fields) return { affected: result.affectedRows, info: result.info };
  const cellOf = (cell, i) => {
    // A binary row has more digits than its column unless the plan has a temporary table.
    if (typeof cell === 'number' && fields[i].decimals < NOT_FIXED) return cell.toFixed(fields[i].decimals);
    if (!Buffer.isBuffer(cell)) return cell === null ? null : grouped ? loosely(`${cell}`) : `${cell}`;
    return fields[i].columnType === BIT ? `${cell.readUIntBE(0, cell.length)}` : cell.toString('hex');
  };
  const rows = result.map((row) => JSON.stringify(row.map(cellOf)));
  return {
    columns: fields.map(({ name, columnType }) => `${name}: ${familyOf(columnType)}`),
    rows: ordered ? rows : rows.sort(),
  };
}
