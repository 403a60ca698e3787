/**
 * Answers about a long text that a thread has worked out ahead, so that the event loop never goes through that text.
 * They only save time: a question that nobody foresaw is answered on the spot.
 */
import { deserialize, serialize } from 'node:v8';
import { isTooComplex, LONG_TEXT, tooComplex, tooComplexWith } from './bounds.js';
import type { Answers, LexMode } from './facts.js';
import { type Tokens, withTokens } from './tokens.js';

/** The event loop decodes an answer and acts on it. This is some 40,000 places in a text. */
const LARGEST_ANSWER = 2 << 20;

const attached = new WeakMap<Buffer, Answers>();

/** From now on, questions about this very Buffer are looked up in `answers`, and added there. */
export function withAnswers(sql: Buffer, answers: Answers | undefined): Buffer {
  if (answers) attached.set(sql, answers);
  return sql;
}

/** `question` names all that `read` depends on, but for the text and its mode. The answer must be plain data. */
export function answered<T>(sql: Buffer, question: string, read: () => T): T {
  const answers = sql.length > LONG_TEXT ? attached.get(sql) : undefined;
  if (answers === undefined) return read();
  const answer = answers.get(question) ?? workOut(read);
  answers.set(question, answer);
  if (typeof answer === 'string') throw tooComplexWith(answer);
  return deserialize(answer) as T;
}

/** Likewise, from the text's tokens. */
export const askTokens = <T>(sql: Buffer, mode: LexMode, question: string, read: (tokens: Tokens) => T): T =>
  answered(sql, question, () => withTokens(sql, sql.length, mode, read));

function workOut(read: () => unknown): Uint8Array | string {
  try {
    const answer = serialize(read());
    if (answer.length <= LARGEST_ANSWER) return answer;
    throw tooComplex('too many calls, variables or schema names that the proxy must replace');
  } catch (error) {
    if (isTooComplex(error)) return sentenceOf(error);
    throw error;
  }
}

/** A refusal's message without the proxy's name. */
export const sentenceOf = ({ message }: Error): string => message.slice(message.indexOf(' ') + 1);
