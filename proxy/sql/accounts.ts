/** Statements that change accounts. */
import { append, LONG_TEXT, orAssume } from './bounds.js';
import type { LexMode } from './facts.js';
import type { Findings } from './findings.js';
import { Token } from './lexer.js';
import { type Tokens, withTokens } from './tokens.js';

/** The clauses of ALTER USER that end logins or change what a session gets. */
const BEYOND_PASSWORD = /^(account|expire|require|role|max_\w+)$/;

function noteWrite(found: Findings): void {
  found.needsPrimary('write');
  found.facts.commitsImplicitly = found.facts.changesCatalog = found.facts.changesAccounts = true;
}

export function noteAccountChange(found: Findings): void {
  noteWrite(found);
  found.facts.changesRights = true;
}

export function notePasswordChange(found: Findings): void {
  noteWrite(found);
  append(found.facts.effects, { type: 'set_password' });
}

/** GRANT, REVOKE, or DDL on a user or a role. */
export function readAccountStatement(found: Findings, start: number, end: number): void {
  const { tokens } = found;
  const identifies = !tokens.are(start, 'create', 'user') && tokens.find(start, end, 'identified') < end;
  if (identifies) notePasswordChange(found);
  let onlyPassword = identifies && tokens.at(start) === 'alter';
  for (let i = start; onlyPassword && i < end; i++) onlyPassword = !isBeyond(tokens, i);
  if (!onlyPassword) noteAccountChange(found);
}

const isBeyond = (tokens: Tokens, i: number): boolean =>
  !tokens.isLiteral(i) && BEYOND_PASSWORD.test(tokens.lowerText(i));

/** For a text that sets a password: whether that may be the one of the account that runs it, whose name is `user`. */
export function mayNameOwnAccount(sql: Buffer, mode: LexMode, user: string): boolean {
  const names = (tokens: Tokens, i: number): boolean =>
    tokens.at(i) === 'current_user' ||
    tokens.are(i, 'user', '(') ||
    (tokens.at(i) === 'password' && (['=', ':=', 'to'] as string[]).includes(tokens.at(i + 1))) ||
    ((tokens.isName(i) || tokens.type(i) === Token.STRING) && tokens.text(i) === user);
  const search = (tokens: Tokens): boolean => Array.from({ length: tokens.count }).some((_, i) => names(tokens, i));
  return sql.length > LONG_TEXT || orAssume(true, () => withTokens(sql, sql.length, mode, search));
}
