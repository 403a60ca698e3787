/** A place in the file. Every step is safe whatever stands there, so that checks can go on past a fault. */
import { type Fault, ValueError } from './faults.js';

/** Scalars are text exactly as typed; the schema gives them their types. `undefined` is a key without a value. */
export type Value = string | undefined | Entry[] | Map<string, Entry>;

const MOST_FAULTS = 200;

export class Entry {
  value: Value;
  /** A fault was found here, and further ones would only be its echoes. */
  faulty = false;

  constructor(
    /** All faults of the file. */
    readonly faults: Fault[],
    readonly line: number,
    readonly key: string = '',
  ) {}

  /** A new, empty entry below this one. */
  child(step: string | number, line: number = this.line): Entry {
    const key = typeof step === 'number' ? `${this.key}[${step}]` : this.key ? `${this.key}.${step}` : step;
    return new Entry(this.faults, line, key);
  }

  /** What is absent takes the line of its parent. One value where a list may stand is that list's first item. */
  get(step: string | number): Entry {
    if (typeof step === 'number') return this.items[step] ?? this.child(step);
    return (this.value instanceof Map ? this.value.get(step) : undefined) ?? this.child(step);
  }

  /** The entry that a short form stands for: `db1:3306` for `{ address: db1:3306 }`. */
  getOrSelf(step: string): Entry {
    return this.value instanceof Map ? this.get(step) : this;
  }

  get present(): boolean {
    return this.value !== undefined || this.faulty;
  }

  get text(): string | undefined {
    return typeof this.value === 'string' && !this.faulty ? this.value : undefined;
  }

  get items(): Entry[] {
    if (Array.isArray(this.value)) return this.value;
    return this.value === undefined ? [] : [this];
  }

  get names(): string[] {
    return this.value instanceof Map ? [...this.value.keys()] : [];
  }

  get members(): Entry[] {
    return this.value instanceof Map ? [...this.value.values()] : [];
  }

  /** Whether the key is written, with or without a value. */
  has(name: string): boolean {
    return this.value instanceof Map && this.value.has(name);
  }

  /** Throws ValueError once the file has so many faults that wording more would only hold the proxy up. */
  fault(cause: string): void {
    if (this.faults.length >= MOST_FAULTS)
      throw new ValueError('too many faults; the rest of the file was not checked');
    if (!this.faulty) this.faults.push({ line: this.line, key: this.key, cause });
    this.faulty = true;
  }

  /** Runs `action`, and takes its ValueError as this entry's fault. */
  attempt<T>(action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      this.fault(error.message);
      return undefined;
    }
  }

  toData(): unknown {
    if (Array.isArray(this.value)) return this.value.map((item) => item.toData());
    if (!(this.value instanceof Map)) return this.value;
    return Object.fromEntries([...this.value].map(([name, entry]) => [name, entry.toData()]));
  }
}
