/** A server's rules for a time zone, as a checksum. Names prove nothing: `CST` is several zones, and tables grow old. */
import { utf8Literal } from '../sql/quote.js';
import type { Control } from './control.js';

const DIGIT = `(${Array.from({ length: 10 }, (_, n) => `SELECT ${n} AS n`).join(' UNION ALL ')})`;
/** A thousand moments, 24 days and 7 hours apart, from 1971 to 2037. */
const MOMENT = "TIMESTAMP '1971-01-01 00:00:00' + INTERVAL (a.n * 100 + b.n * 10 + c.n) * 583 HOUR";

/** Empty if the server does not know the zone. */
export async function readZoneRules(control: Control, zone: string): Promise<string> {
  const local = (moment: string): string => `CONVERT_TZ(${moment}, '+00:00', ${utf8Literal(zone)})`;
  // A server may look for a zone that it lacks once for each row.
  if ((await control.value(`SELECT ${local("'2000-01-01'")} AS known`)) === null) return '';
  const sum = `SUM(CRC32(TO_SECONDS(${local(MOMENT)})))`;
  return (await control.value(`SELECT ${sum} AS rules FROM ${DIGIT} a, ${DIGIT} b, ${DIGIT} c`)) ?? '';
}
