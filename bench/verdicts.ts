/** Whether the proxy withstood a hazard. */
import type { Hazard } from './hazards.js';
import { type Check, type Figures, promise } from './scenario.js';

/** `strikes` has the checks of each time that it struck. Those of the first that broke one stand for all. */
export function judge(hazard: Hazard, strikes: Check[][], { errors, longest = Infinity }: Figures): Check[] {
  const broken = strikes.find((checks) => checks.some(({ holds }) => !holds));
  const checks = [promise(`the others get no error (they got ${errors})`, errors === 0), ...(broken ?? strikes[0])];
  if (hazard.longest !== undefined) {
    checks.push(
      promise(`the others wait at most ${hazard.longest} ms (${longest.toFixed(0)})`, longest <= hazard.longest),
    );
  }
  return checks.map((check) => ({ ...check, claim: `${hazard.name}: ${check.claim}` }));
}
