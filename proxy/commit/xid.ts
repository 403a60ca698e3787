/**
 * The XA ids of Shunt's branches. A prepared branch can outlive any proxy, so every later release must go on
 * reading version 1:
 *
 *     format id  1397247572 ("SHNT")
 *     gtrid      shunt1:<12 hex digits of milliseconds since 1970><20 random hex digits>
 *     bqual      <branch number>:<label of the anchor cluster>
 */
import { createHash, randomBytes } from 'node:crypto';
import type { Row } from '../backend/control.js';

const FORMAT_ID = '1397247572';
const TRANSACTION = /^shunt1:[0-9a-f]{32}$/;
const QUALIFIER = /^(?:0|[1-9]\d{0,5}):([\w.-]{1,56}|#[0-9a-f]{32})$/;
const PLAIN_NAME = /^[\w.-]{1,56}$/;

export interface Xid {
  /** The gtrid, which is also the key of the transaction's decision. */
  readonly transaction: string;
  /** The anchor cluster's label. */
  readonly anchor: string;
  /** As XA statements take it. It is plain ASCII with nothing to escape. */
  readonly sql: string;
  /** The same for a client's connection, whose character set would change the bytes of a string. */
  readonly hex: string;
}

export const hexOf = (text: string): string => `X'${Buffer.from(text).toString('hex')}'`;

/** Ids rise with time, so decisions are appended to their table. */
export function newTransactionId(): string {
  return `shunt1:${Date.now().toString(16).padStart(12, '0')}${randomBytes(10).toString('hex')}`;
}

export function isTransactionId(text: string): boolean {
  return TRANSACTION.test(text);
}

/** A cluster's name, or a digest of one that is too long or not plain. */
export function labelOf(cluster: string): string {
  return PLAIN_NAME.test(cluster) ? cluster : `#${createHash('sha256').update(cluster).digest('hex').slice(0, 32)}`;
}

/** The number keeps branches apart where two clusters are on one server. */
export function branchXid(transaction: string, anchor: string, number: number): Xid {
  const parts = [transaction, `${number}:${anchor}`];
  const written = (literal: (part: string) => string): string => [...parts.map(literal), FORMAT_ID].join();
  return { transaction, anchor, sql: written((part) => `'${part}'`), hex: written(hexOf) };
}

/** The id in a row of XA RECOVER, if it is Shunt's and of a version that this release knows. */
export function readXid({ formatID, gtrid_length, data }: Row): Xid | undefined {
  if (formatID !== FORMAT_ID || !data) return undefined;
  const transaction = data.slice(0, Number(gtrid_length));
  const qualifier = QUALIFIER.exec(data.slice(transaction.length));
  if (!qualifier || !isTransactionId(transaction)) return undefined;
  return branchXid(transaction, qualifier[1], Number.parseInt(qualifier[0], 10));
}
