/** How a command ends. */

export const Exit = { OK: 0, FAILED: 1, WRONG_USE: 2 } as const;

/** The command line asks for something that cannot be done. The message names the cure. */
export class UsageError extends Error {}
