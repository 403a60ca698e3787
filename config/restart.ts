/** The settings that a reload cannot change. */
import { formatAddress } from './address.js';
import type { Settings } from './settings.js';

const FIXED: Record<string, (settings: Settings) => string | number> = {
  listen: (settings) => settings.listen.map(formatAddress).sort().join(' '),
  'admin.listen': (settings) => formatAddress(settings.admin.listen),
  workers: (settings) => settings.workers,
};

/** The keys that differ and take effect only at the next start. */
export function needsRestart(old: Settings, next: Settings): string[] {
  return Object.keys(FIXED).filter((key) => FIXED[key](old) !== FIXED[key](next));
}
