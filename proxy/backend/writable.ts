/** Whether a server takes writes. */

/** Global variables. Aurora's readers have only the second on. */
export const WRITABLE_IF_OFF = ['read_only', 'innodb_read_only'];

/** From their values by name, as SHOW or SELECT gives them. */
export const areWritable = (values: Record<string, string | null | undefined>): boolean =>
  WRITABLE_IF_OFF.every((name) => ['OFF', '0'].includes(values[name] ?? 'OFF'));
