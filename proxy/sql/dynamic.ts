/** The SQL that a text has the server prepare, by PREPARE … FROM or EXECUTE IMMEDIATE. */
import { answered } from './answers.js';
import { dynamicSql } from './details.js';
import type { Facts, LexMode, StatementKind } from './facts.js';
import { scan } from './scan.js';

const DYNAMIC = new Set<StatementKind>(['prepare', 'execute', 'compound']);

export const isDynamic = ({ kinds }: Facts): boolean => kinds.some((kind) => DYNAMIC.has(kind));

export interface DynamicRisks {
  readonly kills: boolean;
  /** Also if only the server will know the text, or if that is dynamic in its turn. */
  readonly mayLiftReadOnly: boolean;
}

export function dynamicRisks(sql: Buffer, mode: LexMode): DynamicRisks {
  return answered(sql, 'dynamic risks', () => {
    const risks = { kills: false, mayLiftReadOnly: false };
    for (const text of dynamicSql(sql, mode)) {
      const facts = text && scan(text, 0, text.length, mode).shape.facts;
      risks.kills ||= facts?.kinds.includes('kill') ?? false;
      risks.mayLiftReadOnly ||= facts === undefined || facts.liftsReadOnly || isDynamic(facts);
    }
    return risks;
  });
}
