/** Keeps the running settings in step with the file. */
import { loadSettings } from '../../config/load.js';
import { needsRestart } from '../../config/restart.js';
import type { Settings } from '../../config/settings.js';
import { countReload } from '../telemetry/counters.js';
import { recordEvent } from '../telemetry/events.js';
import type { Reload } from '../telemetry/snapshot.js';

export class Reloader {
  settings: Settings;
  last: Reload | null = null;
  #queue: Promise<void> = Promise.resolve();

  constructor(
    private readonly file: string,
    private readonly atStart: Settings,
    private readonly apply: (settings: Settings) => Promise<void>,
  ) {
    this.settings = atStart;
  }

  /** Reloads run one after the other, so the last save is the one that stays. */
  reload(trigger: 'save' | 'SIGHUP'): void {
    this.#queue = this.#queue
      .then(() => this.#load(trigger))
      .catch((error: Error) => {
        this.last = { at: Date.now(), ok: false, detail: error.message, needsRestart: this.last?.needsRestart ?? [] };
        countReload('rejected');
        recordEvent('error', 'reload rejected; the old settings stay', { trigger, faults: error.message });
      });
  }

  async #load(trigger: string): Promise<void> {
    const next = loadSettings(this.file);
    const pending = needsRestart(this.atStart, next);
    const { listen, workers, admin } = this.atStart;
    this.settings = { ...next, listen, workers, admin: { ...next.admin, listen: admin.listen } };
    await this.apply(this.settings);
    this.last = { at: Date.now(), ok: true, detail: '', needsRestart: pending };
    countReload('applied');
    recordEvent('info', 'settings reloaded', { trigger });
    if (pending.length > 0) recordEvent('warn', 'changed settings need a restart', { settings: pending.join(', ') });
  }
}
