/** `${NAME}` and `${NAME:-default}`. They are filled in after parsing, so a value can never change the structure. */
import { ValueError } from './faults.js';

export const VARIABLE = /\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}\n]){0,4096}))?\}/;
const ESCAPE_OR_VARIABLE = new RegExp(`\\$\\$\\{|${VARIABLE.source}|\\$\\{`, 'g');

/** `$${` gives a literal `${`; any other `$` is text. What a variable holds is not searched again. */
export function fillVariables(text: string): string {
  const unset = new Set<string>();
  const filled = text.replace(ESCAPE_OR_VARIABLE, (found: string, name?: string, fallback?: string) => {
    if (found === '$${') return '${';
    if (name === undefined) {
      throw new ValueError('a variable is written ${NAME} or ${NAME:-default}; write $${ for a literal ${');
    }
    const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    if (fallback !== undefined) return value || fallback;
    if (value === undefined) unset.add(name);
    return value ?? '';
  });
  if (unset.size > 0) {
    const [first] = unset;
    const subject = unset.size > 1 ? `variables ${[...unset].join(' and ')} are` : `variable ${first} is`;
    throw new ValueError(`the environment ${subject} not set; export it, or write \${${first}:-default}`);
  }
  return filled;
}
