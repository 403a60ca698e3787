/** Takes an expression over aggregates apart: into what the shards can give, and a formula over that. */
import { type Aggregate, type Expression, has, type Node } from './expression.js';
import { unmergeable } from './refusals.js';

/** Gives the node that stands for an aggregate, or for an expression that has one value in each group. */
export interface Inputs {
  aggregate(node: Aggregate): Node;
  value(expression: Expression): Node;
}

const DELIMITERS = new Set([',', 'and', 'or', 'xor', 'when', 'then', 'else']);
/** A part with one of these may be no whole expression. */
const SYNTAX = new Set(['case', 'end', 'interval', 'from', 'for', 'as', 'using', 'in', 'leading', 'trailing', 'both']);
const BEFORE_LISTS = new Set(['in', 'any', 'all', 'some', 'exists']);

const wordOf = (node: Node | undefined): string => (node?.type === 'word' ? node.word : '');

/** Such a function tells a document from a string, and a truth value from a number, by the form of its argument. */
export const takesDocuments = (name: string): boolean =>
  /^json_(object|array|array_append|array_insert|insert|replace|set)$/.test(name);

/**
 * The shards work out as much as they can, since only they have the columns with their real types: an ENUM is a string
 * or a number, depending on what it is compared with. Where the form counts, `keepsForm` leaves them the columns alone.
 */
export function formulaOf(expression: Expression, inputs: Inputs, keepsForm = false): Expression {
  const formula: Node[] = [];
  let part: Node[] = [];
  let betweens = 0;
  for (const node of expression) {
    const word = wordOf(node);
    if (word === 'between') betweens++;
    if (!DELIMITERS.has(word) || (word === 'and' && betweens > 0 && betweens-- > 0)) part.push(node);
    else {
      formula.push(...partOf(part, inputs, keepsForm), node);
      part = [];
    }
  }
  return [...formula, ...partOf(part, inputs, keepsForm)];
}

function partOf(part: Expression, inputs: Inputs, keepsForm: boolean): Expression {
  const varies = has(part, 'column') || has(part, 'subquery');
  const whole = part.every(
    (node, i) =>
      !SYNTAX.has(wordOf(node)) ||
      (wordOf(node) === 'in' && part[i + 1]?.type !== 'column' && part[i + 1]?.type !== 'word'),
  );
  if (varies && whole && !keepsForm && !has(part, 'aggregate')) return [inputs.value(part)];
  return part.map((node, i) => {
    if (node.type === 'aggregate') return inputs.aggregate(node);
    if (node.type === 'parentheses')
      return { ...node, inside: formulaOf(node.inside, inputs, keepsForm || takesDocuments(wordOf(part[i - 1]))) };
    if (node.type === 'subquery' && BEFORE_LISTS.has(wordOf(part[i - 1])))
      throw unmergeable('an aggregate that is compared with the rows of a subquery');
    return node.type === 'word' ? node : inputs.value([node]);
  });
}
