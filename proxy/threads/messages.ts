/** What passes between the event loop and a thread. The bytes move there and back, and are never copied. */
import { FactSheet, type Scanned, type StatementKind } from '../sql/facts.js';
import type { Surroundings } from './study.js';

export interface Job extends Surroundings {
  readonly bytes: Uint8Array;
  /** Where the text starts. */
  readonly start: number;
}

export interface Report {
  readonly bytes: Uint8Array;
  /** Or the sentence of a refusal. */
  readonly outcome: Packed | string;
}

/** A batch's kinds go as bytes: a million strings would take the event loop too long to decode. */
interface Packed {
  readonly scanned: Scanned;
  /** As keys, which arrive as the very strings that the code has, and so compare quickly. */
  readonly kinds: Record<string, true>;
  readonly order: Uint8Array;
}

export const asBuffer = ({ buffer, byteOffset, length }: Uint8Array): Buffer => Buffer.from(buffer, byteOffset, length);

export function pack(scanned: Scanned): Packed {
  const all = scanned.shape.facts.kinds;
  const kinds = [...new Set(all)];
  const order = Uint8Array.from(all, (kind) => kinds.indexOf(kind));
  return { scanned: withKinds(scanned, []), kinds: Object.fromEntries(kinds.map((kind) => [kind, true])), order };
}

export function unpack({ scanned, kinds, order }: Packed): Scanned {
  const distinct = Object.keys(kinds) as StatementKind[];
  const all = new Array<StatementKind>(order.length);
  for (let i = 0; i < order.length; i++) all[i] = distinct[order[i]];
  return withKinds(scanned, all);
}

function withKinds({ shape, ...rest }: Scanned, kinds: StatementKind[]): Scanned {
  return { shape: { ...shape, facts: Object.assign(new FactSheet(), shape.facts, { kinds }) }, ...rest };
}
